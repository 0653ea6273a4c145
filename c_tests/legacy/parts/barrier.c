/* A linear barrier. Its last thread does WORK. */
#include "barrier.h"

#ifndef WORK
#define WORK
#endif

void mylib_init_barrier(mylib_barrier_t *b) { SET_UP(b); }
void mylib_barrier(mylib_barrier_t *b, int num_threads) { MEET(b, ++b->count == num_threads, WORK); }
