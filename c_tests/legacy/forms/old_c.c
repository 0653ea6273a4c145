/* Definitions without prototypes, one of them without a type.
 * expect: cured
 * only: c */
#include "barrier.h"

mylib_init_barrier(b) mylib_barrier_t *b; { SET_UP(b); }

void mylib_barrier(b, n)
int n;
register mylib_barrier_t *b;
{ MEET(b, ++b->count == n, ); }

#include "barrier_main.c"
