/* Code outside the family uses the struct's fields, which the library would overwrite.
 * expect: kept
 * variant 1: says: main uses the fields of mylib_barrier_t directly | force: kept
 * variant 2: says: main uses the fields
 * variant 3: says: a start value other than zero
 * variant 4: says: a start value other than zero
 * variant 5: says: uses the fields */
#include "barrier.c"

#if VARIANT == 1
#define INIT SET_UP(&the_barrier)
#elif VARIANT == 2
#define FINISH pthread_cond_destroy(&the_barrier.released)
#else
#define INIT
#define WAIT mylib_barrier(&the_barrier, threads)
#endif

#if VARIANT == 3
mylib_barrier_t the_barrier = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 0, 1};
#elif VARIANT == 4
struct { int id; mylib_barrier_t inner; } outer = {0, {PTHREAD_MUTEX_INITIALIZER, {}, 0, 1}};
#define the_barrier outer.inner
#elif VARIANT == 5
mylib_barrier_t the_barrier = {.round = 1};
#endif
#include "barrier_main.c"
