/* There is no code to keep, and the library's would corrupt the program or misread its arguments.
 * expect: refused
 * variant 1: says: is too small
 * variant 2: says: mylib_barrier has different parameters
 * variant 3: says: mylib_barrier is called with 1 argument | only: c
 * variant 4: says: main uses the fields of mylib_barrier_t */
#if VARIANT == 1
typedef struct { long count; } mylib_barrier_t;
#else
#include "barrier.h"
#endif
void mylib_init_barrier(mylib_barrier_t *);

#if VARIANT == 2
void mylib_barrier(mylib_barrier_t *);
#elif VARIANT == 3
void mylib_barrier();
#else
void mylib_barrier(mylib_barrier_t *, int);
#endif

#if VARIANT == 2 || VARIANT == 3
mylib_barrier_t the_barrier;
#define WAIT mylib_barrier(&the_barrier)
#elif VARIANT == 4
#define FINISH return the_barrier.count
#endif
#include "barrier_main.c"
