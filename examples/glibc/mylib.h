/* The part of <mylib.h> that the examples use, on glibc's primitives. With this folder on the
 * include path an example builds without the library, which is how the two are compared. */
#ifndef EXAMPLES_GLIBC_MYLIB_H
#define EXAMPLES_GLIBC_MYLIB_H

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

typedef pthread_mutex_t mylib_mutex_t;
#define mylib_mutex_init(l) pthread_mutex_init(l, NULL)
#define mylib_mutex_lock pthread_mutex_lock
#define mylib_mutex_unlock pthread_mutex_unlock

typedef pthread_rwlock_t mylib_rwlock_t;
#define mylib_rwlock_init(l) pthread_rwlock_init(l, NULL)
#define mylib_rwlock_rlock pthread_rwlock_rdlock
#define mylib_rwlock_wlock pthread_rwlock_wrlock
#define mylib_rwlock_unlock pthread_rwlock_unlock
/* glibc cannot upgrade, so the caller always takes its other way. */
#define mylib_rwlock_tryupgrade(l) ((void)(l), EBUSY)

/* A pthread barrier needs its count when it is initialised, so the first thread to wait does
 * that. The count cannot change afterwards. */
typedef struct {
    atomic_bool ready;
    pthread_mutex_t setup;
    pthread_barrier_t barrier;
} mylib_barrier_t, mylog_logbarrier_t[1];

static inline void mylib_init_barrier(mylib_barrier_t *b) {
    atomic_init(&b->ready, false);
    pthread_mutex_init(&b->setup, NULL);
}

static inline void mylib_barrier(mylib_barrier_t *b, int num_threads) {
    /* Acquire pairs with the store below. */
    if (!atomic_load_explicit(&b->ready, memory_order_acquire)) {
        pthread_mutex_lock(&b->setup);
        if (!atomic_load_explicit(&b->ready, memory_order_relaxed))
            pthread_barrier_init(&b->barrier, NULL, (unsigned)num_threads);
        atomic_store_explicit(&b->ready, true, memory_order_release);
        pthread_mutex_unlock(&b->setup);
    }
    pthread_barrier_wait(&b->barrier);
}

static inline void mylib_logbarrier(mylog_logbarrier_t b, int num_threads, int thread_id) {
    (void)thread_id;
    mylib_barrier(b, num_threads);
}

#endif
