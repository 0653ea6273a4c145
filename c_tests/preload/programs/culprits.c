/* Holds and locks whose origin is known, for the profile to name. The first argument names the
 * scene; the tests find the lines by their trailing comments. */
#include "harness.h"

#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define APART __attribute__((noinline))

enum { HOLD_US = 100000, STRIPES = 63 };

static pthread_mutex_t ledger = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static pthread_rwlock_t catalogue = PTHREAD_RWLOCK_INITIALIZER;

APART static void enter(pthread_mutex_t *mutex) { CHECK_EQ(pthread_mutex_lock(mutex), 0); }

APART static void victim(void *mutex) {
    enter(mutex);
    CHECK_EQ(pthread_mutex_unlock(mutex), 0);
}

static void writer(void *rwlock) {
    pthread_rwlock_wrlock(rwlock);
    pthread_rwlock_unlock(rwlock);
}

APART static void hog(void) {
    enter(&ledger); /* hogs */
    test_thread_t *waiter = spawn_blocked(victim, &ledger);
    victim(&ledger);
    sleep_us(HOLD_US);
    pthread_mutex_unlock(&ledger);
    join(waiter);
}

APART static void harmless(void) {
    enter(&ledger);
    sleep_us(HOLD_US);
    pthread_mutex_unlock(&ledger);
}

APART static void slow_reader(void) {
    pthread_rwlock_rdlock(&catalogue); /* browses */
    test_thread_t *waiter = spawn_blocked(writer, &catalogue);
    pthread_rwlock_unlock(&catalogue);
    join(waiter);
}

/* One wait, with one thread. */
static void miss(pthread_mutex_t *mutex) {
    enter(mutex);
    CHECK(pthread_mutex_timedlock(mutex, &(struct timespec){0}) != 0);
    pthread_mutex_unlock(mutex);
}

APART static void stripes(void) {
    static pthread_mutex_t array[STRIPES];
    pthread_mutex_t *heap = calloc(STRIPES, sizeof *heap), *bare = calloc(STRIPES, sizeof *bare);
    for (int i = 0; i < STRIPES; i++) {
        CHECK_EQ(pthread_mutex_init(&heap[i], NULL), 0); /* makes many */
        miss(&heap[i]), miss(&array[i]), miss(&bare[i]);
    }
    pthread_mutex_destroy(heap);
    CHECK_EQ(pthread_mutex_init(heap, NULL), 0); /* makes one */
    miss(heap);
}

/* Uses up the thread's allowance of timed holds: a reader that stays keeps the writer waiting. */
static void many_short_holds(void) {
    pthread_rwlock_rdlock(&catalogue);
    test_thread_t *waiter = spawn_blocked(writer, &catalogue);
    for (int i = 0; i < 200000; i++) {
        pthread_rwlock_rdlock(&catalogue); /* glances */
        pthread_rwlock_unlock(&catalogue);
    }
    pthread_rwlock_unlock(&catalogue);
    join(waiter);
}

APART static void idler(void *semaphore) { CHECK_EQ(sem_wait(semaphore), 0); /* idles */ }

APART static void gatherer(void *barrier) { pthread_barrier_wait(barrier); }

/* One thread waits for a lock until the end, and others wait elsewhere. */
static void wedged(void) {
    static pthread_mutex_t wedge = PTHREAD_MUTEX_INITIALIZER, own = PTHREAD_MUTEX_INITIALIZER;
    static pthread_cond_t news = PTHREAD_COND_INITIALIZER;
    static pthread_barrier_t meeting;
    static sem_t work;
    sem_init(&work, 0, 0), pthread_barrier_init(&meeting, NULL, 2);
    enter(&wedge), enter(&own);
    spawn_blocked(victim, &wedge), spawn_blocked(idler, &work), spawn_blocked(gatherer, &meeting);
    CHECK(pthread_cond_timedwait(&news, &own, &(struct timespec){0}) != 0);
    hog();
    sleep_us(HOLD_US);
}

static void await_file(const char *name) { WAIT_UNTIL(access(name, F_OK) == 0); }

int main(int argc, char **argv) {
    const char *scene = argc > 1 ? argv[1] : "";
    const bool is_daemon = strcmp(scene, "daemon") == 0;
    if (strcmp(scene, "stripes") == 0)
        return stripes(), 0;
    if (strcmp(scene, "wedged") == 0)
        return wedged(), 0;
    if (strcmp(scene, "flood") == 0) {
        static pthread_mutex_t missed = PTHREAD_MUTEX_INITIALIZER;
        for (int i = 0; i < 150000; i++) {
            miss(&missed);
            if (i % 1000 == 0)
                sleep_us(2000);
        }
        return hog(), 0;
    }
    if (strcmp(scene, "busy") == 0)
        return many_short_holds(), hog(), 0;
    if (is_daemon) {
        alarm(60);
        CHECK_EQ(daemon(true, true), 0);
        alarm(60);
        await_file("go");
    }
    /* If each of these had to unwind, none would be left for the holders. */
    for (int i = 0; i < 5000; i++)
        victim(&ledger);
    harmless(), hog(), slow_reader();
    if (strcmp(scene, "server") == 0) {
        static pthread_mutex_t parking = PTHREAD_MUTEX_INITIALIZER;
        enter(&parking); /* parks */
        spawn_blocked(victim, &parking);
        await_file("stop");
    }
    return 0;
}
