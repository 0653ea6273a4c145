/* The linear barrier's other names, and the initialiser that takes a count.
 * expect: cured
 * variant 1: says: replaced mylib_barrier_init, mylib_barrier, mylib_barrier_destroy
 * variant 2: says: replaced mylib_init_barrier, mylib_barrier_wait, mylib_destroy_barrier */
#include "barrier.h"

mylib_barrier_t the_barrier;
#if VARIANT == 1
void mylib_barrier_init(mylib_barrier_t *b) { SET_UP(b); }
void mylib_barrier(mylib_barrier_t *b, int n) { MEET(b, ++b->count >= n, ); }
void mylib_barrier_destroy(mylib_barrier_t *b) { pthread_mutex_destroy(&b->guard); }
#define INIT mylib_barrier_init(&the_barrier)
#define WAIT mylib_barrier(&the_barrier, threads)
#define FINISH mylib_barrier_destroy(&the_barrier)
#else
void mylib_init_barrier(mylib_barrier_t *b, int n) { SET_UP(b); }
void mylib_barrier_wait(mylib_barrier_t *b, int n) { MEET(b, b->count++ == n - 1, ); }
void mylib_destroy_barrier(mylib_barrier_t *b) { pthread_cond_destroy(&b->released); }
#define INIT mylib_init_barrier(&the_barrier, threads)
#define WAIT mylib_barrier_wait(&the_barrier, threads)
#define FINISH mylib_destroy_barrier(&the_barrier)
#endif
#include "barrier_main.c"
