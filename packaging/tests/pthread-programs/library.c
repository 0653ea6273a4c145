/* A library that uses a condition in ways that glibc's oldest symbol versions would get wrong. */
#include <errno.h>
#include <pthread.h>

int use_a_condition(void) {
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_condattr_t attributes;
    pthread_cond_t cond;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    return pthread_cond_init(&cond, &attributes) || pthread_mutex_lock(&mutex) ||
           pthread_cond_timedwait(&cond, &mutex, &(struct timespec){0}) != ETIMEDOUT;
}
