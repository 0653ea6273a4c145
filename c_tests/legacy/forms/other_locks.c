/* The names are the library's, but the program relies on what its own lock does differently.
 * expect: kept
 * variant 1: says: admits only 1 reader(s) at a time | force: cured
 * variant 2: says: lets the thread that holds the lock take it again
 * variant 3: says: calls pthread_mutexattr_setpshared */
#include <pthread.h>
#define DECLARED

typedef struct { pthread_mutex_t guard; } mylib_rwlock_t;

void mylib_rwlock_init(mylib_rwlock_t *lock) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    if (VARIANT == 2) pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_RECURSIVE);
    if (VARIANT == 3) pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutex_init(&lock->guard, &attributes);
}
void mylib_rwlock_wlock(mylib_rwlock_t *lock) { pthread_mutex_lock(&lock->guard); }
void mylib_rwlock_rlock(mylib_rwlock_t *lock) { mylib_rwlock_wlock(lock); }
void mylib_rwlock_unlock(mylib_rwlock_t *lock) { pthread_mutex_unlock(&lock->guard); }
#include "rwlock_main.c"
