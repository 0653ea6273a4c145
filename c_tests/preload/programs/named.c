/* A library with one wait. The build gives `WORK` another name in each copy. */
#include <pthread.h>

static pthread_mutex_t inner = PTHREAD_MUTEX_INITIALIZER;

__attribute__((noinline)) static int WORK(void) {
    pthread_mutex_lock(&inner);
    pthread_mutex_timedlock(&inner, &(struct timespec){0});
    return pthread_mutex_unlock(&inner) + 1;
}

int entry(void) { return WORK() + 1; }
