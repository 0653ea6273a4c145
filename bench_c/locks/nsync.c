/* nsync, whose one lock is both its mutex and its rwlock. */
#include "../loops.h"

#ifdef HAVE_nsync
#include <nsync.h>

ADD_RWLOCK(nsync, rwlock, nsync_mu, nsync_mu_init(l), nsync_mu_rlock(l), nsync_mu_runlock(l),
           nsync_mu_lock(l), nsync_mu_unlock(l))
ADD_LOCK(nsync, mutex, nsync_mu, nsync_mu_init(l), nsync_mu_lock(l), nsync_mu_unlock(l))
#endif
