/* The shapes on locks that hold nobody back, linked into the harness only for its own test. */
#include "../loops.h"

#include <sched.h>

typedef char mutex_t, cond_t, rwlock_t, barrier_t;

#define NOTHING(object) __asm__ volatile("" : : "r"(object) : "memory")
#define mutex_init NOTHING
#define mutex_destroy NOTHING
#define mutex_lock NOTHING
#define mutex_trylock(m) true
#define mutex_unlock NOTHING
#define cond_init NOTHING
#define cond_destroy NOTHING
#define cond_wait(c, m) sched_yield()
#define cond_signal NOTHING
#define cond_broadcast NOTHING
#define rwlock_init NOTHING
#define read_lock NOTHING
#define read_unlock NOTHING
#define write_lock NOTHING
#define write_unlock NOTHING
#define barrier_init(b, threads) NOTHING(b)
#define barrier_wait(b, threads) NOTHING(b)

#include "../shapes/workloads.h"

ADD_SHAPES(leaks, .by_name_only = true)
