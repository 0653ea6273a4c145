/* The calls to glibc's semaphore waits. A cancellation unwinds out of those, which Rust does not
 * allow through its frames. So the Rust half, in mod.rs, returns first, with the function to call. */
#include <semaphore.h>
#include <time.h>

/* This also keeps the Rust functions that are declared here from being exported. */
#pragma GCC visibility push(hidden)

__typeof__(&sem_wait) preload_before_sem_wait(sem_t *);
__typeof__(&sem_timedwait) preload_before_sem_timedwait(sem_t *, const struct timespec *);
__typeof__(&sem_clockwait) preload_before_sem_clockwait(sem_t *, clockid_t, const struct timespec *);

int preload_sem_wait(sem_t *semaphore) { return preload_before_sem_wait(semaphore)(semaphore); }

int preload_sem_timedwait(sem_t *semaphore, const struct timespec *time) {
    return preload_before_sem_timedwait(semaphore, time)(semaphore, time);
}

int preload_sem_clockwait(sem_t *semaphore, clockid_t clock, const struct timespec *time) {
    return preload_before_sem_clockwait(semaphore, clock, time)(semaphore, clock, time);
}
