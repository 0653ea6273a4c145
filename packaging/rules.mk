# install, uninstall, dist and deb, the files that tell C toolchains about the library, and their tests.

PREFIX ?= /usr/local
# The recipes read these from the environment, where no character needs quoting.
install uninstall: export PREFIX := $(PREFIX)
install uninstall: export DESTDIR := $(DESTDIR)

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
DIST := build/mylib-$(VERSION).tar.gz

.PHONY: install uninstall dist deb abi-baseline test-abi test-install test-deb test-dist test-old-glibc

TOOLCHAIN_FILES := $(addprefix build/lib/,pkgconfig/mylib.pc cmake/mylib/mylib-config.cmake \
	cmake/mylib/mylib-config-version.cmake)
all: $(TOOLCHAIN_FILES)

fill_in = mkdir -p $(@D) && sed 's/@VERSION@/$(VERSION)/g; s/@SONAME@/$(SONAME)/g' $< >$@

build/lib/pkgconfig/%: packaging/%.in Cargo.toml
	@$(fill_in)

build/lib/cmake/mylib/%: packaging/%.in Cargo.toml
	@$(fill_in)

# Under sudo there is seldom a cargo; then what `make` has built is installed as it is.
install: $(if $(shell command -v $(CARGO)),all)
	@packaging/install install

uninstall:
	@packaging/install uninstall

dist:
	@test -e .git || { echo "make dist packs the last commit, and this is no git checkout" >&2; exit 1; }
	@git diff --quiet HEAD || echo "make dist: uncommitted changes are left out" >&2
	@mkdir -p build
	git archive --prefix=mylib-$(VERSION)/ -o $(DIST) HEAD

deb: all
	@packaging/deb $(VERSION) build/deb

abi-baseline: build/lib/libmylib.so
	packaging/abi update

test: test-abi test-install

test-abi: build/lib/libmylib.so
	packaging/tests/abi

test-install: all $(HARNESS)
	packaging/tests/install

test-deb: deb
	packaging/tests/deb

# Not part of `test`, as these build the project again.
test-dist: all
	CARGO_TARGET_DIR=$(CARGO_TARGET_DIR) packaging/tests/dist

test-old-glibc: all
	CARGO_TARGET_DIR=$(CARGO_TARGET_DIR) packaging/tests/old-glibc
