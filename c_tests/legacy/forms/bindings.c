/* A structured binding uses a struct's fields without naming them.
 * only: c++
 * variant 1: expect: kept | says: rounds_of uses the fields of mylib_barrier_t directly
 * variant 2: expect: cured */
#include "barrier.c"

#if VARIANT == 1
int rounds_of(mylib_barrier_t &barrier) {
    auto &[guard, released, count, round] = barrier;
    return round;
}
#define FINISH rounds_of(the_barrier)
#else
struct span { int first, last; };
int length_of(span &of) {
    auto &[first, last] = of;
    return last - first;
}
#endif

#include "barrier_main.c"
