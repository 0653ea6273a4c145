/* This library, as a shared object. */
#include "../loops.h"

#include <mylib.h>

#define NODE ((mylib_mcs_node_t *)me->scratch)

ADD_RWLOCK(mylib, rwlock, mylib_rwlock_t, mylib_rwlock_init(l), mylib_rwlock_rlock(l),
           mylib_rwlock_unlock(l), mylib_rwlock_wlock(l), mylib_rwlock_unlock(l))
ADD_BARRIER(mylib, barrier, mylib_barrier_t, mylib_init_barrier(l), mylib_barrier(l, me->threads))
ADD_BARRIER(mylib, logbarrier, mylog_logbarrier_t, mylib_init_barrier(*l),
            mylib_logbarrier(*l, me->threads, me->id))
ADD_LOCK(mylib, mutex, mylib_mutex_t, mylib_mutex_init(l), mylib_mutex_lock(l),
         mylib_mutex_unlock(l))
ADD_LOCK(mylib, ticket, mylib_ticket_t, mylib_ticket_init(l), mylib_ticket_lock(l),
         mylib_ticket_unlock(l))
ADD_LOCK(mylib, mcs, mylib_mcs_t, mylib_mcs_init(l), mylib_mcs_lock(l, NODE),
         mylib_mcs_unlock(l, NODE))

#define ADD_CLASSIC(name, ...)                                                                     \
    ADD_LOCK(mylib, name, mylib_##name##_t *, return (*l = mylib_##name##_create(threads)),        \
             mylib_##name##_lock(*l, me->id), mylib_##name##_unlock(*l, me->id),                   \
             .allocates = true, __VA_ARGS__)

ADD_CLASSIC(peterson, .max_threads = 2)
ADD_CLASSIC(kessels, .max_threads = 2)
ADD_CLASSIC(bakery)
ADD_CLASSIC(anderson)
ADD_CLASSIC(graunke_thakkar)
ADD_CLASSIC(tournament)
