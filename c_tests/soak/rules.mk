# `make soak [SOAK_SECONDS=N] [SOAK_SEED=N] [SOAK_ONLY=c-api|ALGORITHM]`; see `run`.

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
soak: all build/c_tests/soak-mylib build/c_tests/soak-pthreads
	@c_tests/soak/run
