all: build/lib/libmylib_preload.so

build/lib/libmylib_preload.so: cargo-build
	@$(call stage,libmylib_preload.so,755)
