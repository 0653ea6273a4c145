/* The barrier's parameters or result mean something else, some of them under the same C types.
 * expect: kept
 * variant 1: says: mylib_barrier has different parameters | force: kept
 * variant 2: says: `thread_id` is not used as the thread count | force: kept
 * variant 3: says: `k` is not used as the thread count
 * variant 4: says: does not wait for exactly `num_threads` threads
 * variant 5: says: does not wait for exactly `num_threads` threads
 * variant 6: says: mylib_barrier returns something other than 0
 * variant 7: says: mylib_init_barrier returns an allocation
 * variant 8: says: mylib_init_barrier works on a whole array */
#include <stdlib.h>
#include "barrier.h"

#define HAS_THREADS
int threads;
mylib_barrier_t two[2], *b = two;

#if VARIANT == 7
mylib_barrier_t *mylib_init_barrier(int n) {
    mylib_barrier_t *b = (mylib_barrier_t *)malloc(sizeof *b);
    SET_UP(b);
    return b;
}
#define INIT b = mylib_init_barrier(threads)
#elif VARIANT == 8
void mylib_init_barrier(mylib_barrier_t *b, int n) { while (n--) { SET_UP(b + n); } }
#define INIT mylib_init_barrier(b++, 2)
#else
void mylib_init_barrier(mylib_barrier_t *b) { SET_UP(b); }
#define INIT mylib_init_barrier(b)
#endif

#if VARIANT == 1
void mylib_barrier(mylib_barrier_t *b) { MEET(b, ++b->count == threads, ); }
#define WAIT mylib_barrier(b)
#elif VARIANT == 2
void mylib_barrier(mylib_barrier_t *b, int thread_id) { MEET(b, ++b->count == threads, ); }
#define WAIT mylib_barrier(b, id)
#elif VARIANT == 3
void mylib_barrier(mylib_barrier_t *b, int k) { MEET(b, ++b->count == 4, if (k == 0) sched_yield()); }
#define WAIT mylib_barrier(b, id)
#elif VARIANT == 4
void mylib_barrier(mylib_barrier_t *b, int num_threads) { MEET(b, ++b->count == num_threads + 1, ); }
#define WAIT mylib_barrier(b, threads - 1)
#elif VARIANT == 5
void mylib_barrier(mylib_barrier_t *b, int num_threads) { MEET(b, b->count++ == num_threads, ); }
#define WAIT mylib_barrier(b, threads - 1)
#elif VARIANT == 6
int mylib_barrier(mylib_barrier_t *b, int n) { int last = 0; MEET(b, ++b->count == n, last = 1); return last; }
#else
void mylib_barrier(mylib_barrier_t *b, int n) { MEET(b, ++b->count == n, ); }
#endif

#ifndef WAIT
#define WAIT mylib_barrier(b, threads)
#endif
#include "barrier_main.c"
