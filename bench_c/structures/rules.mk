# `make bench-structures BENCH_ARGS='list u50'` measures the lock-free list and the work list.

# What a program on driver.h links with.
BENCH_DRIVER := $(addprefix bench_c/,structures/driver.c compare.c contenders.c isolate.c \
	options.c restart.c rows.c shapes/catalogue.c system.c)
BENCH_DRIVER_HEADERS := bench_c/structures/driver.h $(wildcard bench_c/*.h)

# OpenMP's schedules are peers only where the compiler has them.
openmp_flag = $(shell echo 'int main(void) { return omp_get_thread_num(); }' | \
	$(CC) -fopenmp -include omp.h -x c - -o /dev/null 2>/dev/null && echo -fopenmp || \
	echo "skipped: OpenMP's schedules ($(CC) has no -fopenmp)" >&2)

.PHONY: bench-structures test-bench-structures

bench-structures: build/bench/structures
	build/bench/structures $(BENCH_ARGS)

build/bench/structures: $(addprefix bench_c/structures/,list.c worklist.c) $(BENCH_DRIVER) \
		$(BENCH_DRIVER_HEADERS) include/mylib.h | build/lib/libmylib.so
	@mkdir -p $(@D)
	$(CC) $(BENCH_CFLAGS) $(USE_HEADER) $(openmp_flag) $(filter %.c,$^) -o $@ $(LDFLAGS) $(LINK_SHARED)

test: test-bench-structures

# Every run checks its answer, and a wrong one fails the program; times are not judged.
test-bench-structures: build/bench/structures
	build/bench/structures --rounds 1 keys128/u50/t2 >/dev/null
	build/bench/structures --rounds 1 steps200/falling >/dev/null
