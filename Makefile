# Cargo builds the Rust; this file lays the results out under build/ as an install would, and
# each folder's rules.mk adds its own targets.

CARGO ?= cargo
CARGO_TARGET_DIR ?= target
CFLAGS ?= -O2 -g
STRICT := -Wall -Wextra -Werror
RELEASE := $(CARGO_TARGET_DIR)/release
# A system that cannot have the preload, such as RHEL 8, gets all the rest.
PRELOAD_OBSTACLE := $(shell packaging/preload-obstacle $(CC))
HAS_PRELOAD := $(if $(PRELOAD_OBSTACLE),,yes)
PACKAGES := -p mylib-sync -p mylib-cli $(if $(HAS_PRELOAD),-p mylib-preload -p mylib-explore-runtime)
SONAME := libmylib.so.0

# How a program in a folder of build/ compiles and links against the library beside it.
USE_HEADER := -Iinclude -pthread
LINK_SHARED := -Lbuild/lib -lmylib -Wl,-rpath,'$$ORIGIN/../lib'
LINK_STATIC := build/lib/libmylib.a -ldl -lm

.PHONY: all cargo-build header test test-rust clean
.DELETE_ON_ERROR:

all: build/lib/libmylib.so build/lib/libmylib.a build/bin/mylib build/include
all: build/bin/mylib-cc build/bin/mylib-c++

# Copies only what changed, so that the C programs are not relinked every time.
stage = mkdir -p $(@D) && { cmp -s $(RELEASE)/$(1) $@ || install -m $(2) $(RELEASE)/$(1) $@; }

cargo-build:
	$(CARGO) build --release --locked $(PACKAGES)

build/lib/$(SONAME): cargo-build
	@$(call stage,libmylib.so,755)

build/lib/libmylib.so: build/lib/$(SONAME)
	@ln -sf $(SONAME) $@

build/rustc/libmylib.a: cargo-build
	@$(call stage,libmylib.a,644)

build/lib/libmylib.a: build/rustc/libmylib.a packaging/slim-archive
	@mkdir -p $(@D) && packaging/slim-archive $< $@

build/bin/mylib: cargo-build
	@$(call stage,mylib,755)

# The command knows by these names that it is to be the compiler.
build/bin/mylib-cc build/bin/mylib-c++: | build/bin/mylib
	@ln -sf mylib $@

build/include:
	@mkdir -p build && ln -sfn ../include $@

# Refreshes the committed header from the doc comments and signatures in src/ffi.
header:
	MYLIB_UPDATE_HEADER=1 $(CARGO) test --test header

# Each rules.mk adds its own suites as prerequisites of `test`.
test: test-rust

test-rust: all
	$(CARGO) test --workspace --locked

clean:
	rm -rf build
	$(CARGO) clean

include $(wildcard */rules.mk c_tests/*/rules.mk crates/*/rules.mk packaging/*/rules.mk)
