/* Shared by the differential tests: plain pthreads code that must pass on glibc and on the preload
 * alike. A test starts with one thread, and so on the paths that skip atomic instructions. */
#ifndef PTHREADS_H
#define PTHREADS_H

#include "harness.h"

#include <errno.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define OK(call) CHECK_EQ(call, 0)
#define EVERY_TYPE                                                                                 \
    PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK,                       \
        PTHREAD_MUTEX_ADAPTIVE_NP

/* Deadlines in microseconds: one that a test waits out, and one beyond the watchdog. */
enum { SOON = 2000, NEVER = 1000000000 };
static const struct timespec BAD_TIME = {.tv_nsec = 1000000000};

/* A pointer to the time on `clock` that is `us` from now, valid in the enclosing block. */
#define IN_US(clock, us) ((struct timespec[]){deadline_in_us(clock, us)})

enum flavour { PRIVATE, SHARED, ROBUST, INHERITING };

/* These first fill the object with garbage. */
void init_mutex(pthread_mutex_t *mutex, int type, enum flavour flavour);
void init_cond(pthread_cond_t *cond, clockid_t clock, enum flavour flavour);
void init_rwlock(pthread_rwlock_t *lock, int kind, enum flavour flavour);
void init_barrier(pthread_barrier_t *barrier, unsigned count, enum flavour flavour);

/* Whether one of the preload's variables has that value. */
bool is_chosen(const char *variable, const char *value);

/* Thread bodies. */
void lock_and_unlock(void *mutex);
void read_and_unlock(void *rwlock);
void write_and_unlock(void *rwlock);

/* What `call(object)` returns on another thread. */
#define ELSEWHERE(call, object) elsewhere((int (*)(void *))call, object)
int elsewhere(int (*call)(void *), void *object);

/* A page of zeros that children share. After `drop_page` any access to it faults. */
void *new_page(void);
void drop_page(void *page);

/* Makes the thread enter a signal handler, and stay there until `thaw`. */
void freeze(const test_thread_t *thread);
void thaw(void);

#endif
