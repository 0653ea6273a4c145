# The workloads of `mylib bench`. Those that are installed have only mylib and glibc; build/bench/bench
# runs the same with every peer. `make bench SUITE=programs` runs a suite there, with BENCH_ARGS.

SUITE ?=
BENCH_ARGS ?=
# The optional peers to look for.
BENCH_PEERS ?= ck nsync parking_lot abseil tbb
# Those that are not in C. Each is called through a shared object of ours, libNAME_peer.so.
BENCH_CXX_PEERS := abseil tbb
BENCH_WRAPPED_PEERS := parking_lot $(BENCH_CXX_PEERS)

BENCH_OBJ := build/bench/obj
bench_objects = $(patsubst bench_c/%.c,$(BENCH_OBJ)/%.o,$(sort $(wildcard $(1:%=bench_c/%.c))))
BENCH_INSTALLED_OBJECTS := $(call bench_objects,* locks/glibc locks/mylib structures/* \
	$(addprefix shapes/,catalogue measure mylib pthreads))
BENCH_OBJECTS := $(patsubst %/worklist.o,%/worklist-openmp.o,$(call bench_objects,* locks/* shapes/* structures/*))
BENCH_PEER_OBJECTS := $(filter-out $(BENCH_INSTALLED_OBJECTS),$(BENCH_OBJECTS))
BENCH_HEADERS := $(wildcard bench_c/*.h bench_c/shapes/*.h) include/mylib.h
BENCH_LIBRARIES := build/lib/libmylib.so build/bench/libempty.so \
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

# What the command needs to run any suite but `examples`.
BENCH_PARTS := build/bin/mylib build/lib/mylib/workloads build/lib/mylib/threads.py \
	$(if $(HAS_PRELOAD),build/lib/libmylib_preload.so)

.PHONY: bench bench-structures bench-examples bench-preload test-bench bench-find-peers bench-cargo-build

all: $(BENCH_PARTS)

bench: build/bench/bench examples
	build/bench/bench $(SUITE) $(BENCH_ARGS)

bench-structures: build/bench/bench
	build/bench/bench structures --words $(BENCH_ARGS)

bench-examples: build/bench/bench examples
	build/bench/bench examples --words $(BENCH_ARGS)

bench-preload: $(BENCH_PARTS)
	MYLIB_MUTEX=adaptive build/bin/mylib bench programs --any-word $(BENCH_ARGS)

test: test-bench

test-bench: build/bench/bench-faulty build/bench/bench examples
	bench_c/test/smoke.sh $<

build/lib/mylib/threads.py: c_tests/preload/programs/threads.py
	@mkdir -p $(@D) && install -m 644 $< $@

build/lib/mylib/workloads: $(BENCH_INSTALLED_OBJECTS) | build/lib/libmylib.so
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -pthread $^ -o $@ -Lbuild/lib -lmylib -Wl,-rpath,'$$ORIGIN/..' -ldl -lm

build/bench/bench build/bench/bench-faulty: %: bench_c/bench.in %-workloads | $(BENCH_PARTS)
	@install -m 755 $< $@

build/bench/bench-workloads: $(BENCH_OBJECTS) | $(BENCH_LIBRARIES)
	$(bench_link)

build/bench/bench-faulty-workloads: $(BENCH_OBJECTS) $(call bench_objects,test/*) | $(BENCH_LIBRARIES)
	$(bench_link)

bench_compile = mkdir -p $(@D) && $(CC) $(BENCH_CFLAGS) $(USE_HEADER) $(BENCH_PEER_FLAGS) -c $< -o $@

$(BENCH_OBJ)/%.o: bench_c/%.c $(BENCH_HEADERS)
	@$(bench_compile)

$(BENCH_OBJ)/%-openmp.o: bench_c/%.c $(BENCH_HEADERS)
	@$(bench_compile)

$(BENCH_PEER_OBJECTS): BENCH_PEER_FLAGS = $(bench_openmp) $(addprefix -DHAVE_,$(bench_found))
$(BENCH_PEER_OBJECTS): $(BENCH_OBJ)/peers

# Changes, and so rebuilds the peers, only when a peer comes or goes.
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
