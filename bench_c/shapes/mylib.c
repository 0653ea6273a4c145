/* The shapes on this library's own API. */
#include "../loops.h"

#include <mylib.h>

typedef mylib_mutex_t mutex_t;
typedef mylib_cond_t cond_t;
typedef mylib_rwlock_t rwlock_t;
typedef mylib_barrier_t barrier_t;

#define mutex_init mylib_mutex_init
#define mutex_destroy mylib_mutex_destroy
#define mutex_lock mylib_mutex_lock
#define mutex_trylock(m) (mylib_mutex_trylock(m) == 0)
#define mutex_unlock mylib_mutex_unlock
#define cond_init mylib_cond_init
#define cond_destroy mylib_cond_destroy
#define cond_wait mylib_cond_wait
#define cond_signal mylib_cond_signal
#define cond_broadcast mylib_cond_broadcast
#define rwlock_init mylib_rwlock_init
#define read_lock mylib_rwlock_rlock
#define read_unlock mylib_rwlock_unlock
#define write_lock mylib_rwlock_wlock
#define write_unlock mylib_rwlock_unlock
#define barrier_init(b, threads) mylib_init_barrier(b)
#define barrier_wait mylib_barrier

#include "workloads.h"

ADD_SHAPES(mylib, .by_name_only = true)
