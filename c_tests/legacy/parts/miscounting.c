/* An rwlock whose writers leave the queue even if they never joined it. */
#ifndef HEEDS_WRITERS
#define HEEDS_WRITERS 1
#endif
#include "rwlock_release.c"
static void doze(mylib_rwlock_t *l, pthread_cond_t *on) { pthread_cond_wait(on, &l->guard); }

void mylib_rwlock_rlock(mylib_rwlock_t *l) {
    pthread_mutex_lock(&l->guard);
    while (l->writer || (HEEDS_WRITERS && l->queued > 0)) doze(l, &l->may_read);
    ++l->readers;
    pthread_mutex_unlock(&l->guard);
}

void mylib_rwlock_wlock(mylib_rwlock_t *l) {
    pthread_mutex_lock(&l->guard);
    for (; l->writer + l->readers; doze(l, &l->may_write)) ++l->queued;
    --l->queued, l->writer = 1;
    pthread_mutex_unlock(&l->guard);
}
