# The benchmark harness. `make bench SUITE=programs` runs a suite, and BENCH_ARGS goes to the harness.

SUITE ?=
BENCH_ARGS ?=
# The optional peers to look for.
BENCH_PEERS ?= ck nsync parking_lot abseil tbb
# Those that are not in C. Each is called through a shared object of ours, libNAME_peer.so.
BENCH_CXX_PEERS := abseil tbb
BENCH_WRAPPED_PEERS := parking_lot $(BENCH_CXX_PEERS)

BENCH_OBJ := build/bench/obj
BENCH_OBJECTS := $(patsubst bench_c/%.c,$(BENCH_OBJ)/%.o,\
	$(sort $(wildcard bench_c/*.c $(patsubst %,bench_c/%/*.c,locks shapes structures programs))))
BENCH_LIBRARIES := build/lib/libmylib.so $(if $(HAS_PRELOAD),build/lib/libmylib_preload.so) build/bench/libempty.so \
	$(if $(filter parking_lot,$(BENCH_PEERS)),build/bench/libparking_lot_peer.so) \
	$(patsubst %,build/bench/lib%_peer.so,$(filter $(BENCH_CXX_PEERS),$(BENCH_PEERS)))
# Aligned, so that where the linker puts a loop does not decide a race between two locks.
BENCH_CFLAGS = -std=gnu11 -D_GNU_SOURCE -O2 -falign-functions=64 -falign-loops=32 $(CFLAGS) $(STRICT)

bench_found = $(filter-out -%,$(shell cat $(BENCH_OBJ)/peers))
bench_openmp = $(filter -fopenmp,$(shell cat $(BENCH_OBJ)/peers))
bench_can_link = echo 'int main(void) { return 0; }' | \
	$(CC) -include $(2) -x c - -l$(1) -o $@.probe 2>/dev/null && echo $(1)
bench_probe_ck = $(call bench_can_link,ck,ck_barrier.h)
bench_probe_nsync = $(call bench_can_link,nsync,nsync.h)
bench_probe_parking_lot = echo parking_lot
bench_flags_abseil = $(shell pkg-config --cflags --libs absl_synchronization 2>/dev/null)
bench_flags_tbb = $(shell pkg-config --cflags --libs 'tbb >= 2021.4' 2>/dev/null)
bench_has_cxx_peer = $(if $(and $(shell command -v $(CXX)),$(bench_flags_$(1))),echo $(1),true)
bench_probe_abseil = $(call bench_has_cxx_peer,abseil)
bench_probe_tbb = $(call bench_has_cxx_peer,tbb)
bench_probe_openmp = echo 'int main(void) { return omp_get_thread_num(); }' | \
	$(CC) -fopenmp -include omp.h -x c - -o $@.probe 2>/dev/null && echo -fopenmp
bench_link = $(CC) $(CFLAGS) $(LDFLAGS) -pthread $(bench_openmp) $(filter %.o,$^) -o $@ $(LINK_SHARED) \
	-Lbuild/bench -Wl,-rpath,'$$ORIGIN' -ldl -lm -lempty \
	$(foreach peer,$(bench_found),-l$(peer)$(if $(filter $(peer),$(BENCH_WRAPPED_PEERS)),_peer))

# What the suite `programs` runs.
BENCH_PROGRAMS := build/bin/mylib build/bench/threads.py

.PHONY: bench bench-structures bench-examples bench-preload test-bench bench-find-peers bench-cargo-build

bench: build/bench/bench examples $(BENCH_PROGRAMS)
	build/bench/bench $(SUITE) $(BENCH_ARGS)

bench-structures: build/bench/bench
	build/bench/bench structures --words $(BENCH_ARGS)

bench-examples: build/bench/bench examples
	build/bench/bench examples --words $(BENCH_ARGS)

bench-preload: build/bench/bench $(BENCH_PROGRAMS)
	bench_c/programs/old-arguments $< $(BENCH_ARGS)

test: test-bench

test-bench: build/bench/bench-faulty build/bench/bench examples $(BENCH_PROGRAMS)
	bench_c/test/smoke.sh $<

build/bench/threads.py: c_tests/preload/programs/threads.py
	@mkdir -p $(@D) && cp $< $@

build/bench/bench: $(BENCH_OBJECTS) | $(BENCH_LIBRARIES)
	$(bench_link)

build/bench/bench-faulty: $(BENCH_OBJECTS) $(BENCH_OBJ)/test/faulty.o $(BENCH_OBJ)/test/faulty_shapes.o \
	| $(BENCH_LIBRARIES)
	$(bench_link)

$(BENCH_OBJ)/%.o: bench_c/%.c $(wildcard bench_c/*.h bench_c/shapes/*.h) include/mylib.h $(BENCH_OBJ)/peers
	@mkdir -p $(@D)
	$(CC) $(BENCH_CFLAGS) $(USE_HEADER) $(bench_openmp) $(addprefix -DHAVE_,$(bench_found)) -c $< -o $@

# Changes, and so rebuilds the harness, only when a peer comes or goes.
$(BENCH_OBJ)/peers: bench-find-peers
	@mkdir -p $(@D)
	@{ $(foreach peer,$(BENCH_PEERS),$(or $(bench_probe_$(peer)),$(error BENCH_PEERS: no peer is called $(peer)));) \
		$(bench_probe_openmp); true; } >$@.new
	@cmp -s $@.new $@ || cp $@.new $@

build/bench/libempty.so: bench_c/empty/empty.c
	@mkdir -p $(@D)
	$(CC) $(BENCH_CFLAGS) -shared -fPIC $< -o $@

# It makes nothing for a peer that was not found. Later releases of abseil deprecate the older names.
build/bench/lib%_peer.so: bench_c/wrappers/%.cc $(BENCH_OBJ)/peers
	$(if $(filter $*,$(bench_found)),$(CXX) -std=c++17 -O2 -DNDEBUG -fno-plt $(CFLAGS) $(STRICT) \
		-Wno-deprecated-declarations -shared -fPIC $< $(bench_flags_$*) -o $@)

bench-cargo-build:
	$(CARGO) build --release --locked -p parking-lot-peer

build/bench/libparking_lot_peer.so: bench-cargo-build
	@$(call stage,libparking_lot_peer.so,755)
