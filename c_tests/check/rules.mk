# MYLIB_CHECK=1: what it diagnoses, what it lets be, and what a long wait says.

CHECK_SOURCES := $(addprefix c_tests/check/,locks.c subject.c) $(wildcard c_tests/check/test_*.c)
CHECK_OBJECTS := $(patsubst %.c,build/%.o,$(CHECK_SOURCES))
CHECK_EARLY := build/c_tests/check/early.o

$(CHECK_OBJECTS) $(CHECK_EARLY): build/%.o: %.c $(wildcard c_tests/check/*.h) \
		c_tests/support/harness.h include/mylib.h
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -c $< -o $@

build/c_tests/check-shared build/c_tests/check-static: $(CHECK_OBJECTS) $(HARNESS)
build/c_tests/check-early-shared build/c_tests/check-early-static: $(CHECK_EARLY)

build/c_tests/check-shared build/c_tests/check-early-shared: build/lib/libmylib.so
	@$(CC) -pthread $(filter build/c_tests/%,$^) $(LINK_SHARED) -o $@

build/c_tests/check-static build/c_tests/check-early-static: build/lib/libmylib.a
	@$(CC) -pthread $(filter build/c_tests/%,$^) $(LINK_STATIC) -o $@

.PHONY: test-check
test: test-check

test-check: $(addprefix build/c_tests/check-,shared static early-shared early-static)
	CC='$(CC)' c_tests/check/run
