all: build/lib/libmylib_preload.so

build/lib/libmylib_preload.so: cargo-build
	@$(call stage,libmylib_preload.so,755)

# `make bench-preload BENCH_ARGS='sysbench -- --runs 3'` runs a part; see preload/bench.
.PHONY: bench-preload
bench-preload: build/bin/mylib build/lib/libmylib_preload.so
	preload/bench $(BENCH_ARGS)
