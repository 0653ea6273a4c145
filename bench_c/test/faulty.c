/* Locks that misbehave in known ways, linked into the harness only for its own test. */
#include "../loops.h"

#include <signal.h>
#include <unistd.h>

enum { NAP_NS = 2 * 1000 * 1000 };

static void wait_for_the_end(struct worker *me) {
    while (LOAD(me->run->phase) != DONE)
        sleep_ns(NAP_NS);
}

ADD_LOCK(hangs, mutex, char, , for (;;) pause(), , .by_name_only = true)
ADD_LOCK(crashes, mutex, char, , raise(SIGKILL), , .by_name_only = true)
ADD_LOCK(naps, mutex, char, , sleep_ns(NAP_NS), , .by_name_only = true)
ADD_LOCK(starves, mutex, pthread_mutex_t, pthread_mutex_init(l, NULL),
         if (me->id == 1) wait_for_the_end(me); pthread_mutex_lock(l), pthread_mutex_unlock(l),
         .by_name_only = true)

/* No exclusion at all; readers let in beside a writer; nobody held back. */
ADD_LOCK(leaks, mutex, char, , , , .by_name_only = true)
ADD_RWLOCK(leaks, rwlock, pthread_mutex_t, pthread_mutex_init(l, NULL), , , pthread_mutex_lock(l),
           pthread_mutex_unlock(l), .by_name_only = true)
ADD_BARRIER(leaks, barrier, char, , , .by_name_only = true)
