# The promises of the C API, against both libraries. TESTS=WORD picks tests by name.

CORE_OBJECTS := $(patsubst %.c,build/%.o,$(wildcard c_tests/core/*.c))

$(CORE_OBJECTS): build/%.o: %.c c_tests/core/core.h c_tests/support/harness.h include/mylib.h
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -c $< -o $@

# Symbols are bound at start-up, or the tests that single-step would step through the loader.
build/c_tests/core-shared: $(CORE_OBJECTS) $(HARNESS) build/lib/libmylib.so
	@$(CC) -pthread $(CORE_OBJECTS) $(HARNESS) $(LINK_SHARED) -Wl,-z,now -o $@

build/c_tests/core-static: $(CORE_OBJECTS) $(HARNESS) build/lib/libmylib.a
	@$(CC) -pthread $(CORE_OBJECTS) $(HARNESS) $(LINK_STATIC) -Wl,-z,now -o $@

.PHONY: test-core test-core-shared test-core-static
test: test-core
test-core: test-core-shared test-core-static

test-core-shared test-core-static: test-core-%: build/c_tests/core-%
	$< $(TESTS)
