/* The other half, with the textbook's fault: a writer that leaves wakes no reader. */
#include "rwlock.h"

#ifndef ON_UNLOCK
#define ON_UNLOCK
#endif

LINKAGE void mylib_rwlock_init(mylib_rwlock_t *lock) {
    pthread_mutex_init(&lock->guard, 0);
    pthread_cond_init(&lock->may_read, 0);
    pthread_cond_init(&lock->may_write, 0);
    lock->queued = lock->writer = lock->readers = 0;
}

LINKAGE void mylib_rwlock_unlock(mylib_rwlock_t *lock) {
    pthread_mutex_lock(&lock->guard);
    ON_UNLOCK;
    lock->readers -= !lock->writer;
    lock->writer = 0;
    pthread_cond_signal(&lock->may_write);
    pthread_mutex_unlock(&lock->guard);
}
