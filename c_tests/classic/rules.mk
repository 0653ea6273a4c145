# The classic locks through the C API. TESTS=WORD picks tests by name.

build/c_tests/classic: c_tests/classic/test_classic.c include/mylib.h $(HARNESS) build/lib/libmylib.so
	@$(CC) $(TEST_CFLAGS) $< $(HARNESS) $(LINK_SHARED) -o $@

.PHONY: test-classic
test: test-classic

test-classic: build/c_tests/classic
	$< $(TESTS)
