# The libraries with the hooks of src/sys/hooks, in build/hooks.

HOOKED_LIBRARY := build/hooks/$(SONAME)
HOOKED_PRELOAD := build/hooks/libmylib_preload.so

.PHONY: cargo-build-hooks
cargo-build-hooks:
	$(CARGO) build --profile hooks --locked -p mylib-sync -p mylib-preload --features mylib-sync/test-hooks

$(HOOKED_LIBRARY) $(HOOKED_PRELOAD): RELEASE = $(CARGO_TARGET_DIR)/hooks

$(HOOKED_LIBRARY): cargo-build-hooks
	@$(call stage,libmylib.so,755)

$(HOOKED_PRELOAD): cargo-build-hooks
	@$(call stage,libmylib_preload.so,755)

.PHONY: test-many-cores
test-many-cores: $(HOOKED_LIBRARY) $(HOOKED_PRELOAD) $(addprefix build/c_tests/,core-shared core-sandboxed-shared \
		core-plugin.so classic preload/differential soak-mylib soak-pthreads soak-short-mylib soak-short-pthreads)
	c_tests/hooks/many-cores $(TESTS)
