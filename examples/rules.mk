# The example programs. build/examples/glibc/ has the same ones on glibc's primitives.

EXAMPLE_NAMES := minimum maximum hash_table phases prim external_sort
EXAMPLES := $(EXAMPLE_NAMES:%=build/examples/%)
GLIBC_EXAMPLES := $(EXAMPLE_NAMES:%=build/examples/glibc/%)
EXAMPLE_HEADERS := $(wildcard examples/*/*.h)
EXAMPLE_TESTS := build/c_tests/examples

.PHONY: demo demo-programs examples run-examples test-examples

examples: $(EXAMPLES) $(GLIBC_EXAMPLES)

$(EXAMPLES): build/examples/%: examples/%.c $(EXAMPLE_HEADERS) include/mylib.h | build/lib/libmylib.so
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(STRICT) $(USE_HEADER) $< -o $@ $(LDFLAGS) $(LINK_SHARED)

$(GLIBC_EXAMPLES): build/examples/glibc/%: examples/%.c $(EXAMPLE_HEADERS)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(STRICT) -Iexamples/glibc -pthread $< -o $@ $(LDFLAGS)

# Set no CC here: Cargo would see another environment than under `make`, and build the command again.
demo:
	@MAKE='$(MAKE_COMMAND)' V='$(V)' examples/demo

# What the demo's rows run.
demo-programs: $(foreach name,prim hash_table,$(filter %/$(name),$(EXAMPLES) $(GLIBC_EXAMPLES)))

run_example = printf '%-14s' $(1) && report=$$(build/examples/$(1) $(2)) && echo $$report

run-examples: $(EXAMPLES)
	@$(call run_example,minimum)
	@$(call run_example,maximum)
	@$(call run_example,hash_table)
	@$(call run_example,phases)
	@$(call run_example,prim,--vertices 2000)
	@$(call run_example,external_sort,--memory 64K --generate 500000 build/examples/sorted.txt)

test: test-examples

build/examples/pasted: examples/pasted.c build/bin/mylib | all
	@mkdir -p $(@D)
	build/bin/mylib cc $(CFLAGS) $(STRICT) -pthread $< -o $@

test-examples: examples build/examples/pasted $(addprefix $(EXAMPLE_TESTS)/,kernels sorting faults.so)
	$(EXAMPLE_TESTS)/kernels
	$(EXAMPLE_TESTS)/sorting
	test "$$(timeout 60 build/examples/pasted)" = 42
	examples/tests/programs.sh
	examples/tests/prim.sh
	examples/tests/external_sort.sh

$(EXAMPLE_TESTS)/%: examples/tests/%.c $(EXAMPLE_HEADERS) $(HARNESS)
	@mkdir -p $(@D)
	$(CC) $(TEST_CFLAGS) $< $(HARNESS) -o $@ $(LDFLAGS)

# It includes the example, on glibc's mutex.
$(EXAMPLE_TESTS)/sorting: examples/external_sort.c
$(EXAMPLE_TESTS)/sorting: private TEST_CFLAGS := -Iexamples/glibc $(filter-out -D_GNU_SOURCE,$(TEST_CFLAGS))

$(EXAMPLE_TESTS)/faults.so: examples/tests/faults.c
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(STRICT) -shared -fPIC $< -o $@ -ldl
