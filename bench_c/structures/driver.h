/* A main for benchmarks that are not of a lock. It runs rows through the harness's compare.c, so
 * they get the same paired rounds, each run in a process of its own. A program that links with it
 * adds its contenders and rows from constructors. The subject is the library called "mylib". */
#ifndef BENCH_DRIVER_H
#define BENCH_DRIVER_H

#include "../bench.h"

struct trial {
    struct row row; /* First, so that a pointer to it is one to the trial. */
    char name[NAME_SIZE];
    struct sample (*measure)(const struct trial *, const struct contender *, int run_ms);
    const void *detail;
};

/* Copies the trial, and gives it a printf-style name. */
void add_trial(struct trial, const char *name, ...) __attribute__((format(printf, 2, 3)));

/* Calls `body(shared, id)` on `threads` new threads, and waits for them. */
void run_team(int threads, void (*body)(void *shared, int id), void *shared);

/* Threads that fit the cores keep one each: were the scheduler to put two together, the run would
 * not be parallel. Call it while the thread may still use every core. */
static inline void take_core(int id, int threads) { move_to_core(id, threads <= usable_cores()); }

#endif
