ifdef HAS_PRELOAD
all: build/lib/libmylib_preload.so build/lib/libmylib_follow.so
else
all:
	@echo 'Left out: the preload, mylib-pthread, `mylib run`, `mylib compare` and `mylib explore`; $(PRELOAD_OBSTACLE).' >&2
endif

build/lib/libmylib_preload.so: cargo-build
	@$(call stage,libmylib_preload.so,755)

build/lib/libmylib_follow.so: crates/preload/follow/follow.c
	@mkdir -p $(@D) && $(CC) $(CFLAGS) $(STRICT) -D_GNU_SOURCE -shared -fPIC $< -o $@

# Cancellation and the profile unwind through the preload. With `panic = "abort"`, older compilers
# leave out the tables for that.
ifeq ($(shell [ "$$($(CARGO) --version | cut -d. -f2)" -lt 92 ] 2>/dev/null && echo old),old)
export RUSTFLAGS += -C force-unwind-tables=yes
endif
