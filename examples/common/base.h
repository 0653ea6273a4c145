/* Errors, memory, time and random numbers. Define _GNU_SOURCE before including any header. */
#ifndef EXAMPLES_BASE_H
#define EXAMPLES_BASE_H

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Data that different threads write is kept this far apart: some CPUs fetch lines in pairs. */
#define CACHE_LINE 128

#define LENGTH_OF(array) (sizeof(array) / sizeof *(array))

/* Prints one line and ends the program with status 1. Any thread may call it. */
__attribute__((noreturn, format(printf, 1, 2))) static inline void fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    flockfile(stderr); /* Never unlocked, so that only one thread reports and exits. */
    fprintf(stderr, "%s: ", program_invocation_short_name);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(1);
}

/* What main returns: a result that could not be printed is a failure. */
static inline int finish(void) {
    if (fflush(stdout) != 0 || ferror(stdout))
        fail("cannot write to standard output: %s", strerror(errno));
    return 0;
}

/* An uninitialised array that starts a cache line. */
static inline void *allocate(size_t count, size_t size) {
    void *memory;
    if (count > SIZE_MAX / size || posix_memalign(&memory, CACHE_LINE, count * size) != 0)
        fail("out of memory for %zu items of %zu bytes", count, size);
    return memory;
}

static inline void *allocate_zeroed(size_t count, size_t size) {
    return memset(allocate(count, size), 0, count * size);
}

static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

static inline size_t larger(size_t a, size_t b) { return a > b ? a : b; }

static inline double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

/* Item `index` of the SplitMix64 sequence for `seed`. It has no state, so an input does not depend
 * on how many threads generate it. */
static inline uint64_t random_at(uint64_t seed, uint64_t index) {
    uint64_t bits = seed + (index + 1) * 0x9e3779b97f4a7c15u;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebu;
    return bits ^ (bits >> 31);
}

#endif
