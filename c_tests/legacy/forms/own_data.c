/* The struct holds data of the program's as well.
 * variant 1: expect: cured
 * variant 2: expect: cured
 * variant 3: expect: kept | says: main uses the fields
 * variant 4: expect: kept | says: main uses the fields
 * variant 5: expect: kept | says: main uses the fields
 * variant 6: data with a destructor | only: c++ | expect: cured
 * variant 7: the same within the library's bytes | only: c++ | expect: kept | says: has a destructor */
#include <pthread.h>
#include <string.h>
#define mylib_barrier_t unused_t
#include "barrier.h"
#undef mylib_barrier_t

#if VARIANT >= 6
struct diary { char *text; ~diary() { delete text; } };
#endif

typedef struct {
#if VARIANT == 3 /* within the library's bytes */
    int laps;
#elif VARIANT == 7
    diary notes;
#endif
    pthread_mutex_t guard;
    pthread_cond_t released;
#if VARIANT == 3
    int count, round;
#else
    int count, round, laps;
#endif
#if VARIANT == 6
    diary notes;
#endif
} mylib_barrier_t;

void mylib_init_barrier(mylib_barrier_t *b) {
#if VARIANT == 4
    b->laps = 0;
#elif VARIANT == 5
    memset(b, 0, sizeof *b);
#endif
    SET_UP(b);
}
void mylib_barrier(mylib_barrier_t *b, int n) { MEET(b, ++b->count == n, ); }

#if VARIANT == 2
mylib_barrier_t the_barrier = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 0, 0, 7};
#else
mylib_barrier_t the_barrier;
#define INIT mylib_init_barrier(&the_barrier), the_barrier.laps = 7
#endif
#define WAIT mylib_barrier(&the_barrier, threads)
#define FINISH return the_barrier.laps != 7
#include "barrier_main.c"
