/* Zero initialisers, and other structs' fields of the same names, are harmless.
 * expect: cured
 * variant 1: by position
 * variant 2: by name
 * variant 3: by memset */
#include <string.h>
#include "barrier.c"

struct tally { int count, round; mylib_barrier_t barrier; } tally = {
#if VARIANT == 1
    3, 4, {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 0}
#elif VARIANT == 2
    .count = 3, .round = 0, .barrier = {.guard = PTHREAD_MUTEX_INITIALIZER, .count = 0}
#else
    3
#endif
};
#define INIT if (VARIANT == 3) memset(&tally.barrier, 0, sizeof tally.barrier)
#define WAIT mylib_barrier(&tally.barrier, threads)
#define FINISH return tally.count != 3
#include "barrier_main.c"
