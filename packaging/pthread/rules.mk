# mylib-pthread: the preload, for programs to link with. It is compiled once, and packed twice.
#
# What -lmylib_pthread finds is a linker script that names two files. The first is anchor.c, so the
# second is always linked. That is stub.c in a dynamic program, which then loads the preload under
# its soname, and in a static one the preload's code together with static.c.

PTHREAD_SONAME := libmylib_pthread.so.0
PTHREAD_PARTS := build/lib/mylib
PTHREAD_FILES := $(addprefix build/lib/,libmylib_pthread.so libmylib_pthread.a $(PTHREAD_SONAME) pkgconfig/mylib-pthread.pc) \
	$(addprefix $(PTHREAD_PARTS)/,pthread-anchor.o pthread-stub.so pthread-static.a)
# These objects go into other people's links, so they must not depend on our compiler's version.
PTHREAD_CFLAGS = $(CFLAGS) $(STRICT) -fPIC -fno-lto -g0

.PHONY: test-pthread

all: $(if $(HAS_PRELOAD),$(PTHREAD_FILES))

build/lib/$(PTHREAD_SONAME): | build/lib/libmylib_preload.so
	@ln -sf libmylib_preload.so $@

build/lib/libmylib_pthread.so: packaging/pthread/rules.mk
	@mkdir -p $(@D) && echo 'INPUT(mylib/pthread-anchor.o mylib/pthread-stub.so)' >$@

build/lib/libmylib_pthread.a: packaging/pthread/rules.mk
	@mkdir -p $(@D) && echo 'INPUT(mylib/pthread-anchor.o mylib/pthread-static.a)' >$@

$(PTHREAD_PARTS)/pthread-anchor.o: packaging/pthread/anchor.c
	@mkdir -p $(@D) && $(CC) $(PTHREAD_CFLAGS) -c $< -o $@

$(PTHREAD_PARTS)/pthread-stub.so: packaging/pthread/stub.c
	@mkdir -p $(@D) && $(CC) $(PTHREAD_CFLAGS) -shared -nostdlib -Wl,-soname,$(PTHREAD_SONAME) $< -o $@

build/rustc/libmylib_preload.a: cargo-build
	@$(call stage,libmylib_preload.a,644)

build/rustc/pthread-static.o: packaging/pthread/static.c
	@mkdir -p $(@D) && $(CC) $(PTHREAD_CFLAGS) -c $< -o $@

$(PTHREAD_PARTS)/pthread-static.a: build/rustc/libmylib_preload.a build/lib/libmylib_preload.so \
		build/rustc/pthread-static.o packaging/pthread/archive packaging/slim-archive
	@mkdir -p $(@D) && packaging/pthread/archive $(wordlist 1,3,$^) $@

test: test-pthread

test-pthread: all $(PRELOAD_OBJECTS) $(HARNESS)
	@packaging/tests/pthread $(PRELOAD_OBJECTS) $(HARNESS)
	packaging/tests/deploy
