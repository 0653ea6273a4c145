/* The pasted code returns early for arguments at which the library would stop, or wait.
 * expect: cured
 * variant 1: a check that answers with a status
 * variant 2: the body lies inside the check
 * variant 3: there is no check, but the comparison lets a small count through */
#include "barrier.h"

void mylib_init_barrier(mylib_barrier_t *b) { if (b) { SET_UP(b); } }

int mylib_barrier(mylib_barrier_t *b, int n) {
#if VARIANT == 1
    int least = 3;
    if (!b || n < least) return -1;
    MEET(b, ++b->count == n, );
#define FINISH return mylib_barrier(0, 4) != -1 || mylib_barrier(&the_barrier, 2) != -1
#elif VARIANT == 2
    if (b && n > 1) { MEET(b, ++b->count == n, ); }
#define FINISH return mylib_init_barrier(0), mylib_barrier(0, 4) || mylib_barrier(&the_barrier, -1)
#else
    MEET(b, ++b->count >= n, );
#define FINISH return mylib_barrier(&the_barrier, 0)
#endif
    return 0;
}
#include "barrier_main.c"
