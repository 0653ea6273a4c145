/* pthreads, with default attributes. */
#include "../loops.h"

ADD_RWLOCK(glibc, rwlock, pthread_rwlock_t, pthread_rwlock_init(l, NULL), pthread_rwlock_rdlock(l),
           pthread_rwlock_unlock(l), pthread_rwlock_wrlock(l), pthread_rwlock_unlock(l))
ADD_BARRIER(glibc, barrier, pthread_barrier_t, pthread_barrier_init(l, NULL, threads),
            pthread_barrier_wait(l))
ADD_LOCK(glibc, mutex, pthread_mutex_t, pthread_mutex_init(l, NULL), pthread_mutex_lock(l),
         pthread_mutex_unlock(l))
