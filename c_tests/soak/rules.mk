# `make soak [SOAK_SECONDS=N] [SOAK_SEED=N] [SOAK_ONLY=c-api|ALGORITHM] [SOAK_CORES=N]`; see `run`.
# This file is read after c_tests/hooks/rules.mk.

SOAK_OBJECTS := $(patsubst %.c,build/%.o,$(wildcard c_tests/soak/*.c))
SOAK_MYLIB := $(filter %/api_mylib.o %/scene_lockfree.o,$(SOAK_OBJECTS))
SOAK_PTHREADS := $(filter %/api_pthreads.o,$(SOAK_OBJECTS))
SOAK_COMMON := $(filter-out $(SOAK_MYLIB) $(SOAK_PTHREADS),$(SOAK_OBJECTS))

$(SOAK_OBJECTS): build/%.o: %.c c_tests/soak/soak.h c_tests/support/harness.h
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -c $< -o $@

$(SOAK_MYLIB): include/mylib.h

build/c_tests/soak-mylib: $(SOAK_COMMON) $(SOAK_MYLIB) $(HARNESS) build/lib/libmylib.so
	@$(CC) -pthread $(filter-out %.so,$^) $(LINK_SHARED) -o $@

build/c_tests/soak-pthreads: $(SOAK_COMMON) $(SOAK_PTHREADS) $(HARNESS)
	@$(CC) -pthread $^ -o $@

.PHONY: soak
soak: all build/c_tests/soak-mylib build/c_tests/soak-pthreads $(if $(SOAK_CORES),$(HOOKED_LIBRARY) $(HOOKED_PRELOAD))
	@c_tests/soak/run

# `make soak-short`, with the same variables and more; see `short/run`.

SHORT_OBJECTS := $(patsubst %.c,build/%.o,$(wildcard c_tests/soak/short/*.c))

$(SHORT_OBJECTS): build/%.o: %.c c_tests/soak/short/short.h c_tests/soak/soak.h c_tests/support/harness.h
	@mkdir -p $(@D)
	@$(CC) $(TEST_CFLAGS) -c $< -o $@

build/c_tests/soak-short-mylib: $(addprefix build/c_tests/soak/,main.o api_mylib.o) $(SHORT_OBJECTS) $(HARNESS) \
		$(HOOKED_LIBRARY)
	@$(CC) -pthread $^ -Wl,-rpath,'$$ORIGIN/../hooks' -o $@

build/c_tests/soak-short-pthreads: $(addprefix build/c_tests/soak/,main.o api_pthreads.o) $(SHORT_OBJECTS) $(HARNESS)
	@$(CC) -pthread $^ -o $@

.PHONY: soak-short
soak-short: build/c_tests/soak-short-mylib build/c_tests/soak-short-pthreads $(HOOKED_PRELOAD)
	@c_tests/soak/short/run
