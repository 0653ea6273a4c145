# The promises of the C API, against both libraries. TESTS=WORD picks tests by name.

CORE_OBJECTS := $(patsubst %.c,build/%.o,$(wildcard c_tests/core/*.c))
CORE_HEADERS := $(wildcard c_tests/core/*.h) c_tests/support/harness.h include/mylib.h

$(CORE_OBJECTS): build/%.o: %.c $(CORE_HEADERS)
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -c $< -o $@

# Symbols are bound at start-up, or the tests that single-step would step through the loader. They
# are exported for the plug-in, which uses the program's harness.
CORE_LDFLAGS := -pthread -rdynamic -Wl,-z,now

build/c_tests/core-shared: $(CORE_OBJECTS) $(HARNESS) build/lib/libmylib.so
	@$(CC) $(CORE_LDFLAGS) $(CORE_OBJECTS) $(HARNESS) $(LINK_SHARED) -ldl -o $@

build/c_tests/core-static: $(CORE_OBJECTS) $(HARNESS) build/lib/libmylib.a
	@$(CC) $(CORE_LDFLAGS) $(CORE_OBJECTS) $(HARNESS) $(LINK_STATIC) -o $@

build/c_tests/core-plugin.so: $(addprefix c_tests/core/,programs/plugin.c kinds.c waits.c workloads.c) \
		$(CORE_HEADERS) build/lib/libmylib.a
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -shared -fPIC $(filter %.c,$^) $(LINK_STATIC) -Wl,-Bsymbolic -o $@

CORE_SANDBOXED := c_tests/core/programs/sandboxed.c $(HARNESS)

build/c_tests/core-sandboxed-shared: $(CORE_SANDBOXED) $(CORE_HEADERS) build/lib/libmylib.so
	@$(CC) $(TEST_CFLAGS) $(CORE_SANDBOXED) $(LINK_SHARED) -o $@

build/c_tests/core-sandboxed-static: $(CORE_SANDBOXED) $(CORE_HEADERS) build/lib/libmylib.a
	@$(CC) $(TEST_CFLAGS) $(CORE_SANDBOXED) $(LINK_STATIC) -o $@

.PHONY: test-core test-core-shared test-core-static
test: test-core
test-core: test-core-shared test-core-static

test-core-shared test-core-static: test-core-%: build/c_tests/core-% build/c_tests/core-sandboxed-% \
		build/c_tests/core-plugin.so
	$< $(TESTS)
