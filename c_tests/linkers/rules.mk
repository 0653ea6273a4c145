# The static library with each linker. `make test-cross` runs this for AArch64 too.

.PHONY: test-linkers
test: test-linkers

test-linkers: $(HARNESS) build/lib/libmylib.a
	c_tests/linkers/run $(CC) $(STRICT)
