/* A thread is cancelled while it waits, which the library's calls do not allow.
 * variant 1: at a barrier | expect: kept | says: the program calls pthread_cancel
 * variant 2: for a read lock | expect: kept | says: the program calls pthread_cancel
 * variant 3: another thread is cancelled, which comes nowhere near the lock | expect: cured */
#include <unistd.h>

#if VARIANT == 1
#include "barrier.c"
mylib_barrier_t object;
#define PREPARE mylib_init_barrier(&object)
#define WAIT mylib_barrier(&object, 2)
#else
#include "rwlock.c"
mylib_rwlock_t object;
#define PREPARE mylib_rwlock_wlock(&object)
#define WAIT mylib_rwlock_rlock(&object)
#endif

static void *wait_in_vain(void *unused) {
    WAIT;
    return unused;
}

#if VARIANT == 3
static void *doze(void *unused) {
    while (!unused) pause();
    return unused;
}
#define wait_in_vain doze
#endif

int main(void) {
    pthread_t thread;
    void *result;
    PREPARE;
    pthread_create(&thread, 0, wait_in_vain, 0);
    pthread_cancel(thread);
    pthread_join(thread, &result);
    return result != PTHREAD_CANCELED;
}
