/* The struct has another name and another order, and lies in a malloc'ed array of dirty memory.
 * expect: cured */
#include <stdlib.h>
#include <string.h>
#define mylib_barrier_t unused_t
#include "barrier.h"
#undef mylib_barrier_t

struct meeting { int round; pthread_cond_t released; int count; pthread_mutex_t guard; };
void mylib_init_barrier(struct meeting *b) { SET_UP(b); }
void mylib_barrier(struct meeting *const b, const size_t n) { MEET(b, ++b->count == n, ); }

struct meeting *three;
#define INIT                                                                                       \
    three = (struct meeting *)memset(malloc(3 * sizeof *three), 0xa5, 3 * sizeof *three);          \
    for (int i = 0; i < 3; i++) mylib_init_barrier(three + i)
#define WAIT mylib_barrier(&three[round % 3], threads)
#include "barrier_main.c"
