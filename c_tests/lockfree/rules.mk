# The lock-free list and the work list, against both libraries and under Valgrind.

LOCKFREE_TESTS := build/c_tests/lockfree
LOCKFREE_OBJECTS := $(LOCKFREE_TESTS)/list.o $(LOCKFREE_TESTS)/worklist.o
# Any block still allocated is an error, even one that is reachable.
LOCKFREE_VALGRIND := valgrind -q --error-exitcode=1 --fair-sched=try --leak-check=full \
	--show-leak-kinds=all --errors-for-leak-kinds=all --suppressions=c_tests/lockfree/harness.supp

.PHONY: test-lockfree

test: test-lockfree

test-lockfree: $(LOCKFREE_TESTS)-shared $(LOCKFREE_TESTS)-static
	$(LOCKFREE_TESTS)-shared
	$(LOCKFREE_TESTS)-static
	@if command -v valgrind >/dev/null; then $(LOCKFREE_VALGRIND) $(LOCKFREE_TESTS)-shared leakcheck; \
	else echo "skipped: the list's leak check (no valgrind)"; fi

$(LOCKFREE_OBJECTS): build/%.o: %.c include/mylib.h c_tests/support/harness.h
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -c $< -o $@

$(LOCKFREE_TESTS)-shared: $(LOCKFREE_OBJECTS) $(HARNESS) | build/lib/libmylib.so
	@$(CC) $(TEST_CFLAGS) $^ -o $@ $(LDFLAGS) $(LINK_SHARED)

$(LOCKFREE_TESTS)-static: $(LOCKFREE_OBJECTS) $(HARNESS) build/lib/libmylib.a
	@$(CC) $(TEST_CFLAGS) $(LOCKFREE_OBJECTS) $(HARNESS) -o $@ $(LDFLAGS) $(LINK_STATIC)
