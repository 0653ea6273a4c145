/* The calls to glibc's semaphore waits. A cancellation unwinds out of those, which Rust does not
 * allow through its frames. So the Rust half, in mod.rs, returns first, with the function to call.
 * It gives none if a profile is to time the wait. */
#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <time.h>

/* This also keeps the Rust functions that are declared here from being exported. */
#pragma GCC visibility push(hidden)

__typeof__(&sem_wait) preload_before_sem_wait(sem_t *);
__typeof__(&sem_timedwait) preload_before_sem_timedwait(sem_t *, const struct timespec *);
__typeof__(&sem_clockwait) preload_before_sem_clockwait(sem_t *, clockid_t, const struct timespec *);

enum form { UNTIMED, TIMED, CLOCKED };

/* Room for Rust's `OpenWait`. */
struct open_wait {
    uint64_t words[2];
};

void (*preload_begin_watched_sem_wait(sem_t *, enum form, clockid_t, const struct timespec *,
                                      struct open_wait *))(void);
void preload_end_watched_sem_wait(void *open_wait);

__attribute__((noinline)) static int wait_watched(sem_t *semaphore, enum form form, clockid_t clock,
                                                  const struct timespec *time) {
    struct open_wait open_wait;
    void (*wait)(void) = preload_begin_watched_sem_wait(semaphore, form, clock, time, &open_wait);
    int result;
    pthread_cleanup_push(preload_end_watched_sem_wait, &open_wait);
    if (form == UNTIMED)
        result = ((__typeof__(&sem_wait))wait)(semaphore);
    else if (form == TIMED)
        result = ((__typeof__(&sem_timedwait))wait)(semaphore, time);
    else
        result = ((__typeof__(&sem_clockwait))wait)(semaphore, clock, time);
    pthread_cleanup_pop(1);
    return result;
}

int preload_sem_wait(sem_t *semaphore) {
    __typeof__(&sem_wait) wait = preload_before_sem_wait(semaphore);
    return wait ? wait(semaphore) : wait_watched(semaphore, UNTIMED, CLOCK_REALTIME, NULL);
}

int preload_sem_timedwait(sem_t *semaphore, const struct timespec *time) {
    __typeof__(&sem_timedwait) wait = preload_before_sem_timedwait(semaphore, time);
    return wait ? wait(semaphore, time) : wait_watched(semaphore, TIMED, CLOCK_REALTIME, time);
}

int preload_sem_clockwait(sem_t *semaphore, clockid_t clock, const struct timespec *time) {
    __typeof__(&sem_clockwait) wait = preload_before_sem_clockwait(semaphore, clock, time);
    return wait ? wait(semaphore, clock, time) : wait_watched(semaphore, CLOCKED, clock, time);
}
