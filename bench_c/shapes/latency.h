/* A histogram of waits. Each thread has its own, so that noting a wait moves no cache line. */
#ifndef BENCH_LATENCY_H
#define BENCH_LATENCY_H

#include <stdint.h>

/* Each doubling is cut into 64 bins, so a percentile is right to within 2%. */
enum { BIN_BITS = 6, BINS_PER_DOUBLING = 1 << BIN_BITS, BINS = (65 - BIN_BITS) * BINS_PER_DOUBLING };

struct histogram {
    uint32_t counts[BINS];
};

static inline int bin_of(uint64_t ns) {
    int dropped_bits = 63 - BIN_BITS - __builtin_clzll(ns | BINS_PER_DOUBLING);
    return dropped_bits * BINS_PER_DOUBLING + (int)(ns >> dropped_bits);
}

static inline uint64_t least_in_bin(int bin) {
    int dropped_bits = bin < BINS_PER_DOUBLING ? 0 : bin / BINS_PER_DOUBLING - 1;
    return (uint64_t)(bin - dropped_bits * BINS_PER_DOUBLING) << dropped_bits;
}

#endif
