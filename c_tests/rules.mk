# What the C suites share: support/harness.h for those in C, support/suite.sh for those in bash.
# A suite compiles with $(TEST_CFLAGS), and both depends on and links with $(HARNESS).

TEST_CFLAGS = $(CFLAGS) $(STRICT) $(USE_HEADER) -D_GNU_SOURCE -Ic_tests/support
HARNESS := build/c_tests/libharness.a
HARNESS_OBJECTS := $(patsubst %.c,build/%.o,$(wildcard c_tests/support/*.c))

$(HARNESS_OBJECTS): build/%.o: %.c c_tests/support/harness.h
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -c $< -o $@

$(HARNESS): $(HARNESS_OBJECTS)
	@rm -f $@ && $(AR) rcs $@ $^
