# `mylib explore`. TESTS=WORD picks tests by name.

EXPLORE_TESTS := build/c_tests/explore
EXPLORE_SOURCES := buggy errata sound $(if $(shell command -v $(CXX)),standard)
EXPLORE_PROGRAMS := $(addprefix $(EXPLORE_TESTS)/,$(EXPLORE_SOURCES:%=%-calls) $(filter-out errata-%,$(EXPLORE_SOURCES:%=%-memory)) unruly)
EXPLORE_FLAGS = $(STRICT) $(USE_HEADER) -D_GNU_SOURCE -g
EXPLORE_LINK := -Lbuild/lib -lmylib -Wl,-rpath,'$$ORIGIN/../../lib'
EXPLORE_NEEDS := c_tests/explore/cases.h build/lib/libmylib_explore_hooks.a | build/lib/libmylib.so build/bin/mylib

.PHONY: test-explore bench-explore
test: test-explore

# Each suite mostly uses one core, so they run side by side.
test-explore: all $(EXPLORE_PROGRAMS)
	c_tests/explore/cases $(TESTS) & c_tests/explore/command $(TESTS); status=$$?; wait $$! && exit $$status

# Schedules in ten seconds, on one core and on all.
bench-explore: all $(EXPLORE_TESTS)/small
	build/bin/mylib explore --jobs 1 -- $(EXPLORE_TESTS)/small </dev/null
	build/bin/mylib explore -- $(EXPLORE_TESTS)/small </dev/null

$(EXPLORE_TESTS)/%-calls: c_tests/explore/%.c $(EXPLORE_NEEDS)
	@mkdir -p $(@D) && $(CC) $(EXPLORE_FLAGS) -O2 $< $(EXPLORE_LINK) -o $@

$(EXPLORE_TESTS)/small $(EXPLORE_TESTS)/unruly: $(EXPLORE_TESTS)/%: c_tests/explore/%.c c_tests/explore/cases.h
	@mkdir -p $(@D) && $(CC) $(EXPLORE_FLAGS) $< -o $@

$(EXPLORE_TESTS)/%-calls: c_tests/explore/%.cc $(EXPLORE_NEEDS)
	@mkdir -p $(@D) && $(CXX) -std=c++20 $(EXPLORE_FLAGS) $< -o $@

$(EXPLORE_TESTS)/%-memory: c_tests/explore/%.c $(EXPLORE_NEEDS)
	@mkdir -p $(@D) && build/bin/mylib cc --mylib-explore $(EXPLORE_FLAGS) -O1 $< -o $@

$(EXPLORE_TESTS)/%-memory: c_tests/explore/%.cc $(EXPLORE_NEEDS)
	@mkdir -p $(@D) && build/bin/mylib c++ --mylib-explore -std=c++20 $(EXPLORE_FLAGS) $< -o $@
