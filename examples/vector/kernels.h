/* The minimum of an array of integers, and the element-wise maximum of two arrays of floats, once
 * for each instruction set. A vector kernel handles whole vectors and leaves the tail to the
 * scalar one. No array needs to be aligned. */
#ifndef EXAMPLES_KERNELS_H
#define EXAMPLES_KERNELS_H

#include "../common/options.h"

struct kernels {
    const char *name;
    bool (*supported)(void);
    /* INT32_MAX for an empty array. */
    int32_t (*minimum)(const int32_t *values, size_t count);
    /* out[i] = a[i] > b[i] ? a[i] : b[i], so b[i] where either is NaN or both are zero. */
    void (*maximum)(float *restrict out, const float *a, const float *b, size_t count);
};

/* Keeps the compiler from vectorising the loops that the vector kernels are timed against. */
#ifdef __clang__
#define SCALAR_FUNCTION
#define SCALAR_LOOP _Pragma("clang loop vectorize(disable)")
#else
#define SCALAR_FUNCTION __attribute__((optimize("no-tree-vectorize")))
#define SCALAR_LOOP
#endif

static inline bool always(void) { return true; }

static inline int32_t lesser(int32_t a, int32_t b) { return a < b ? a : b; }

SCALAR_FUNCTION static int32_t minimum_scalar(const int32_t *values, size_t count) {
    int32_t least = INT32_MAX;
    SCALAR_LOOP
    for (size_t i = 0; i < count; i++)
        least = values[i] < least ? values[i] : least;
    return least;
}

SCALAR_FUNCTION static void maximum_scalar(float *restrict out, const float *a, const float *b,
                                           size_t count) {
    SCALAR_LOOP
    for (size_t i = 0; i < count; i++)
        out[i] = a[i] > b[i] ? a[i] : b[i];
}

/* Plain C in blocks of a fixed length, which compilers turn into the target's baseline vectors. */
#define PORTABLE_LANES 16

static int32_t minimum_portable(const int32_t *values, size_t count) {
    int32_t lanes[PORTABLE_LANES];
    for (size_t lane = 0; lane < PORTABLE_LANES; lane++)
        lanes[lane] = INT32_MAX;
    size_t i = 0;
    for (; i + PORTABLE_LANES <= count; i += PORTABLE_LANES)
        for (size_t lane = 0; lane < PORTABLE_LANES; lane++)
            lanes[lane] = lesser(lanes[lane], values[i + lane]);
    return lesser(minimum_scalar(lanes, PORTABLE_LANES), minimum_scalar(values + i, count - i));
}

static void maximum_portable(float *restrict out, const float *a, const float *b, size_t count) {
    size_t i = 0;
    for (; i + PORTABLE_LANES <= count; i += PORTABLE_LANES)
        for (size_t lane = 0; lane < PORTABLE_LANES; lane++)
            out[i + lane] = a[i + lane] > b[i + lane] ? a[i + lane] : b[i + lane];
    maximum_scalar(out + i, a + i, b + i, count - i);
}

#ifdef __x86_64__
#include "x86.h"
#endif

/* From the slowest to the fastest. */
static const struct kernels all_kernels[] = {
    {"scalar", always, minimum_scalar, maximum_scalar},
    {"portable", always, minimum_portable, maximum_portable},
#ifdef __x86_64__
    {"avx2", has_avx2, minimum_avx2, maximum_avx2},
    {"avx512", has_avx512, minimum_avx512, maximum_avx512},
#endif
};

static const struct kernels *const scalar_kernels = &all_kernels[0];

/* The option --vector. It sets `choice` for choose_kernels; leave that at 0 for the default. */
static inline struct setting vector_setting(int *choice) {
    static const char *names[LENGTH_OF(all_kernels) + 1] = {"best"};
    for (size_t i = 1; i < LENGTH_OF(all_kernels); i++)
        names[i] = all_kernels[i].name;
    return (struct setting){"vector", "the instructions (default: the best that this CPU has)",
                            .choice = choice, .choices = names};
}

static inline const struct kernels *choose_kernels(int choice) {
    const struct kernels *kernels =
        &all_kernels[choice ? (size_t)choice : LENGTH_OF(all_kernels) - 1];
    for (; !kernels->supported(); kernels--)
        if (choice)
            fail("this CPU does not have %s", kernels->name);
    return kernels;
}

#endif
