# The library that `mylib explore` preloads, and the hooks that `mylib cc --mylib-explore` links.

EXPLORE_FILES := build/lib/libmylib_explore.so build/lib/libmylib_explore_hooks.a

all: $(if $(HAS_PRELOAD),$(EXPLORE_FILES))

build/lib/libmylib_explore.so: cargo-build
	@$(call stage,libmylib_explore.so,755)

# It goes into other people's links, so it must not depend on our compiler's version.
build/rustc/explore-hooks.o: crates/explore-runtime/hooks.c
	@mkdir -p $(@D) && $(CC) $(CFLAGS) $(STRICT) -O2 -fPIC -fvisibility=hidden -fno-lto -g0 -fno-builtin \
		$(if $(findstring x86_64,$(shell $(CC) -dumpmachine)),-mcx16) -c $< -o $@

build/lib/libmylib_explore_hooks.a: build/rustc/explore-hooks.o
	@mkdir -p $(@D) && rm -f $@ && $(AR) rcs $@ $<
