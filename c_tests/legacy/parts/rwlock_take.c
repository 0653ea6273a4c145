/* One half of a faulty rwlock. */
#include "rwlock.h"

LINKAGE void mylib_rwlock_rlock(mylib_rwlock_t *lock) {
    pthread_mutex_lock(&lock->guard);
    while (lock->writer || lock->queued > 0)
        pthread_cond_wait(&lock->may_read, &lock->guard);
    lock->readers += 1;
    pthread_mutex_unlock(&lock->guard);
}

LINKAGE void mylib_rwlock_wlock(mylib_rwlock_t *lock) {
    pthread_mutex_lock(&lock->guard);
    for (lock->queued += 1; lock->writer || lock->readers;)
        pthread_cond_wait(&lock->may_write, &lock->guard);
    lock->queued -= 1;
    lock->writer = 1;
    pthread_mutex_unlock(&lock->guard);
}
