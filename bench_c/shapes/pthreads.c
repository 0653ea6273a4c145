/* The shapes on pthreads. The same code is glibc's contender and, under LD_PRELOAD, the preload's. */
#include "../loops.h"

#include <pthread.h>

typedef pthread_mutex_t mutex_t;
typedef pthread_cond_t cond_t;
typedef pthread_rwlock_t rwlock_t;
typedef pthread_barrier_t barrier_t;

#define mutex_init(m) pthread_mutex_init(m, NULL)
#define mutex_destroy pthread_mutex_destroy
#define mutex_lock pthread_mutex_lock
#define mutex_trylock(m) (pthread_mutex_trylock(m) == 0)
#define mutex_unlock pthread_mutex_unlock
#define cond_init(c) pthread_cond_init(c, NULL)
#define cond_destroy pthread_cond_destroy
#define cond_wait pthread_cond_wait
#define cond_signal pthread_cond_signal
#define cond_broadcast pthread_cond_broadcast
#define rwlock_init(l) pthread_rwlock_init(l, NULL)
#define read_lock pthread_rwlock_rdlock
#define read_unlock pthread_rwlock_unlock
#define write_lock pthread_rwlock_wrlock
#define write_unlock pthread_rwlock_unlock
#define barrier_init(b, threads) pthread_barrier_init(b, NULL, threads)
#define barrier_wait(b, threads) pthread_barrier_wait(b)

#include "workloads.h"

ADD_SHAPES(glibc)
