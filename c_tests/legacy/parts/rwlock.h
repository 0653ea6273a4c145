/* A program's own declarations of the rwlock: 152 bytes, like the textbook's. */
#pragma once
#include <pthread.h>

#ifndef LINKAGE
#define LINKAGE
#endif

typedef struct {
    int readers, writer;
    pthread_cond_t may_read, may_write;
    int queued;
    pthread_mutex_t guard;
#ifdef OWN_FIELDS
    OWN_FIELDS
#endif
} mylib_rwlock_t;

LINKAGE void mylib_rwlock_init(mylib_rwlock_t *lock);
LINKAGE void mylib_rwlock_rlock(mylib_rwlock_t *lock);
LINKAGE void mylib_rwlock_wlock(mylib_rwlock_t *lock);
LINKAGE void mylib_rwlock_unlock(mylib_rwlock_t *lock);
