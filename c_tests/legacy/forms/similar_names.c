/* A function on another struct has a name like the family's. It stays, and the family gives way.
 * expect: cured
 * variant 1: a name that the library lacks
 * variant 2: another spelling of the barrier's wait
 * variant 3: another spelling of its initialiser, with parameters that would fit */
#include "barrier.c"

#if VARIANT == 1
#define COUNT_IN mylib_crowd_barrier
#elif VARIANT == 2
#define COUNT_IN mylib_barrier_wait
#else
#define COUNT_IN mylib_barrier_init
#endif
struct crowd { int count; } crowd;
void COUNT_IN(struct crowd *c) { c->count += 2; }

#define FINISH return COUNT_IN(&crowd), crowd.count != 2
#include "barrier_main.c"
