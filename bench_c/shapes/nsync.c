/* The shapes on nsync, which has no barrier and nothing to destroy. */
#include "../loops.h"

#ifdef HAVE_nsync
#include <nsync.h>

typedef nsync_mu mutex_t;
typedef nsync_cv cond_t;
typedef nsync_mu rwlock_t;
typedef char barrier_t;

#define mutex_init nsync_mu_init
#define mutex_destroy(m) (void)(m)
#define mutex_lock nsync_mu_lock
#define mutex_trylock nsync_mu_trylock
#define mutex_unlock nsync_mu_unlock
#define cond_init nsync_cv_init
#define cond_destroy(c) (void)(c)
#define cond_wait nsync_cv_wait
#define cond_signal nsync_cv_signal
#define cond_broadcast nsync_cv_broadcast
#define rwlock_init nsync_mu_init
#define read_lock nsync_mu_rlock
#define read_unlock nsync_mu_runlock
#define write_lock nsync_mu_lock
#define write_unlock nsync_mu_unlock
#define barrier_init(b, threads) (void)(b)
#define barrier_wait(b, threads) ((void)(b), die("nsync has no barrier"))

#include "workloads.h"

ADD_SHAPES_WITHOUT_BARRIER(nsync)
#endif
