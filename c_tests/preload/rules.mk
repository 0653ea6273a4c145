# The preload and its commands. For the differential suite, TESTS=WORD picks tests by name;
# for the sequences, themes.

PRELOAD_TESTS := build/c_tests/preload
PRELOAD_SUITES := differential sequences library plugin run compare profile causes check hangs hardships own_locks \
	inspect real_programs
PRELOAD_HAS_CXX := $(shell command -v $(CXX))
PRELOAD_OBJECTS := $(patsubst %.c,build/%.o,$(wildcard c_tests/preload/*.c)) \
	$(if $(PRELOAD_HAS_CXX),$(PRELOAD_TESTS)/standard_library.o)
PRELOAD_PROGRAMS := $(addprefix $(PRELOAD_TESTS)/,differential sequences footprint early libearly.so contended terminal \
	sleeper watcher culprits faults hangs hardships first.so other.so own_locks-shared own_locks-static \
	calls counting.so straddle.so lookup deadlines $(if $(PRELOAD_HAS_CXX),guarded))

.PHONY: test-preload $(PRELOAD_SUITES:%=test-preload-%)
test: test-preload
test-preload: $(PRELOAD_SUITES:%=test-preload-%)
	@$(if $(PRELOAD_HAS_CXX),true,echo "skipped: C++ on the preload (no $(CXX))")

$(PRELOAD_SUITES:%=test-preload-%): test-preload-%: $(PRELOAD_PROGRAMS) all
	c_tests/preload/$* $(TESTS)

# Not part of `test`, as it downloads. The other suites are about programs of this system's own.
DEBIAN_RELEASE ?= trixie
.PHONY: test-newer-glibc
test-newer-glibc: $(PRELOAD_PROGRAMS) build/bin/mylib build/lib/libmylib_preload.so build/lib/libmylib_follow.so
	c_tests/preload/newer-glibc '$(DEBIAN_RELEASE)' $(filter-out run compare real_programs,$(PRELOAD_SUITES))

$(PRELOAD_TESTS)/%.o: c_tests/preload/%.c c_tests/preload/pthreads.h c_tests/support/harness.h
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -c $< -o $@

$(PRELOAD_TESTS)/%.o: c_tests/preload/%.cc c_tests/support/harness.h
	@mkdir -p $(@D)
	@$(CXX) -std=c++17 $(TEST_CFLAGS) -c $< -o $@

$(PRELOAD_TESTS)/differential: $(PRELOAD_OBJECTS) $(HARNESS)
	@$(if $(PRELOAD_HAS_CXX),$(CXX),$(CC)) -pthread $^ -o $@

$(PRELOAD_TESTS)/sequences: $(wildcard c_tests/preload/sequencer/*.[ch]) $(HARNESS)
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) $(filter-out %.h,$^) -o $@

# The profile's tests need debug information, whatever CFLAGS says.
$(PRELOAD_TESTS)/%: c_tests/preload/programs/%.c $(HARNESS)
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -O1 -g $^ -o $@

$(PRELOAD_TESTS)/guarded: c_tests/preload/programs/guarded.cc $(HARNESS)
	@mkdir -p $(@D)
	@$(CXX) -std=c++17 $(TEST_CFLAGS) -O0 -g $^ -o $@

$(PRELOAD_TESTS)/libearly.so: c_tests/preload/programs/early.c
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -DLIBRARY -shared -fPIC $< -o $@

$(PRELOAD_TESTS)/own_locks-shared: c_tests/preload/programs/own_locks.c $(HARNESS) | build/lib/libmylib.so
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -O1 -g -Iinclude $^ -Lbuild/lib -lmylib -Wl,-rpath,'$$ORIGIN/../../lib' -o $@

# At a fixed address, so that the linker settles the library's weak reference to the preload.
$(PRELOAD_TESTS)/own_locks-static: c_tests/preload/programs/own_locks.c $(HARNESS) build/lib/libmylib.a
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -O1 -g -Iinclude -no-pie $^ -ldl -lm -o $@

$(PRELOAD_TESTS)/first.so $(PRELOAD_TESTS)/other.so: $(PRELOAD_TESTS)/%.so: c_tests/preload/programs/named.c
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -O1 -g -DWORK=$*_work -shared -fPIC $< -o $@

$(PRELOAD_TESTS)/%.so: c_tests/preload/plugins/%.c include/mylib/plugin.h
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -Iinclude -shared -fPIC $< -o $@
