/* A function on another struct has a name like the family's. It stays, and the family gives way.
 * expect: cured
 * variant 1: a name that the library lacks
 * variant 2: another spelling of the barrier's wait
 * variant 3: another spelling of its initialiser, with parameters that would fit
 * variant 4: another spelling of its wait, with parameters that would fit
 * variant 5: the same name on a plain integer */
#include "barrier.c"

#if VARIANT == 1
#define COUNT_IN mylib_crowd_barrier
#elif VARIANT != 3
#define COUNT_IN mylib_barrier_wait
#else
#define COUNT_IN mylib_barrier_init
#endif
struct crowd { int count; } crowd;
#if VARIANT == 4
void COUNT_IN(struct crowd *c, int more) { c->count += more; }
#define ARGUMENTS &crowd, 2
#elif VARIANT == 5
void COUNT_IN(int *count) { *count += 2; }
#define ARGUMENTS &crowd.count
#else
void COUNT_IN(struct crowd *c) { c->count += 2; }
#define ARGUMENTS &crowd
#endif

#define FINISH return COUNT_IN(ARGUMENTS), crowd.count != 2
#include "barrier_main.c"
