/* Concurrency Kit. Its locks are inline functions, and its waiters only spin. */
#include "../loops.h"

#ifdef HAVE_ck
#include <ck_barrier.h>
#include <ck_rwlock.h>
#include <ck_spinlock.h>

#define NODE ((ck_spinlock_mcs_context_t *)me->scratch)
#define SENSE ((ck_barrier_centralized_state_t *)me->scratch)

ADD_RWLOCK(ck, rwlock, ck_rwlock_t, ck_rwlock_init(l), ck_rwlock_read_lock(l),
           ck_rwlock_read_unlock(l), ck_rwlock_write_lock(l), ck_rwlock_write_unlock(l),
           .only_spins = true)
ADD_BARRIER(ck, barrier, ck_barrier_centralized_t, , ck_barrier_centralized(l, SENSE, me->threads),
            .only_spins = true)
ADD_LOCK(ck, ticket, ck_spinlock_ticket_t, ck_spinlock_ticket_init(l), ck_spinlock_ticket_lock(l),
         ck_spinlock_ticket_unlock(l), .only_spins = true)
ADD_LOCK(ck, mcs, ck_spinlock_mcs_t, ck_spinlock_mcs_init(l), ck_spinlock_mcs_lock(l, NODE),
         ck_spinlock_mcs_unlock(l, NODE), .only_spins = true)

#define SLOT ((ck_spinlock_anderson_thread_t **)me->scratch)

static void anderson_init(ck_spinlock_anderson_t *l, int threads) {
    ck_spinlock_anderson_init(l, zeroed(threads, sizeof *l->slots), threads);
}

ADD_LOCK(ck, anderson, ck_spinlock_anderson_t, anderson_init(l, threads),
         ck_spinlock_anderson_lock(l, SLOT), ck_spinlock_anderson_unlock(l, *SLOT),
         .only_spins = true, .allocates = true)
#endif
