/* Ways of writing it that only C++ has.
 * only: c++
 * variant 1: expect: cured
 * variant 2: expect: cured
 * variant 3: expect: cured
 * variant 4: expect: kept | says: is a template or a member of a class
 * variant 5: expect: kept | says: has a destructor */
#include <pthread.h>

#if VARIANT == 1
namespace course { inline namespace week3 {
#define LINKAGE inline
#include "rwlock.c"
}}
using namespace course;
#include "rwlock_main.c"

#elif VARIANT == 2
extern "C" {
#include "rwlock.c"
}
struct Early {
    mylib_rwlock_t lock;
    int uses;
    Early() : lock{}, uses{1} { mylib_rwlock_init(&lock); }
} early __attribute__((init_priority(101)));
#define LOCK &early.lock
#define INIT
#include "rwlock_main.c"

#elif VARIANT == 3
#include "barrier.h"
using Barrier = mylib_barrier_t;
void mylib_init_barrier(Barrier &b, int = 0) noexcept { SET_UP(&b); }
void mylib_barrier(Barrier &b, int n) { MEET(&b, ++b.count == n, ); }
Barrier the_barrier;
#define INIT mylib_init_barrier(the_barrier)
#define WAIT mylib_barrier(the_barrier, threads)
#include "barrier_main.c"

#elif VARIANT == 4
#include "barrier.h"
class Team {
    mylib_barrier_t b;
public:
    void mylib_init_barrier() { SET_UP(&b); }
    void mylib_barrier(int n) { MEET(&b, ++b.count == n, ); }
} team;
#define INIT team.mylib_init_barrier()
#define WAIT team.mylib_barrier(threads)
#include "barrier_main.c"

#else
#define mylib_barrier_t unused_t
#include "barrier.h"
#undef mylib_barrier_t
struct mylib_barrier_t { pthread_mutex_t guard; pthread_cond_t released; int count, round; ~mylib_barrier_t() {} };
#include "barrier.c"
#include "barrier_main.c"
#endif
