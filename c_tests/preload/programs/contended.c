/* Makes waits whose number and place are known, for the profile to find. The first argument names
 * the scene; the tests find the lines by their trailing comments. */
#include "harness.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { HOLD_US = 20000 };

static pthread_mutex_t busy_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t quiet_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t busy_rwlock = PTHREAD_RWLOCK_INITIALIZER;

__attribute__((noinline)) static void pass_through(pthread_mutex_t *mutex) {
    CHECK_EQ(pthread_mutex_lock(mutex), 0); /* locks */
    pthread_mutex_unlock(mutex);
}

__attribute__((noinline)) static void first_caller(void *mutex) {
    pass_through(mutex); /* calls first */
    CHECK(mutex != &quiet_mutex);
}

__attribute__((noinline)) static void second_caller(void *mutex) {
    pass_through(mutex); /* calls second */
    CHECK(mutex != &quiet_mutex);
}

static void reader(void *rwlock) {
    CHECK_EQ(pthread_rwlock_rdlock(rwlock), 0); /* reads */
    pthread_rwlock_unlock(rwlock);
}

/* Two acquisitions, one of which waits. */
static void make_wait(void (*caller)(void *), pthread_mutex_t *mutex) {
    pthread_mutex_lock(mutex);
    test_thread_t *waiter = spawn_blocked(caller, mutex);
    sleep_us(HOLD_US);
    pthread_mutex_unlock(mutex);
    join(waiter);
}

static void plain(void *unused) {
    (void)unused;
    for (int i = 0; i < 994; i++) {
        pass_through(&busy_mutex);
        pass_through(&quiet_mutex);
    }
    make_wait(first_caller, &busy_mutex);
    make_wait(first_caller, &busy_mutex);
    make_wait(second_caller, &busy_mutex);
    pthread_rwlock_wrlock(&busy_rwlock);
    test_thread_t *waiter = spawn_blocked(reader, &busy_rwlock);
    pthread_rwlock_unlock(&busy_rwlock);
    join(waiter);
}

static void hammer(int id, void *unused) {
    (void)id, (void)unused;
    for (int i = 0; i < 1000; i++)
        pass_through(&busy_mutex);
}

/* One thread, and a deadline that has passed, from two callers whose frames are alike. */
__attribute__((noinline)) static void give_up(pthread_mutex_t *mutex) {
    CHECK(pthread_mutex_timedlock(mutex, &(struct timespec){0}) != 0);
}

__attribute__((noinline)) static int left(pthread_mutex_t *mutex) { return give_up(mutex), 1; }
__attribute__((noinline)) static int right(pthread_mutex_t *mutex) { return give_up(mutex), 2; }

static void flood(int locks, bool with_waits) {
    pthread_mutex_t *many = calloc((size_t)locks, sizeof *many);
    for (int i = 0; i < locks; i++) {
        pthread_mutex_lock(&many[i]);
        if (with_waits)
            give_up(&many[i]);
    }
}

/* As a JIT compiler does. The table holds one common entry, and describes no function. */
static void register_code(void) {
    void __register_frame(void *);
    static uint32_t table[] = {12, 0, 0x78010001, 0x10, 0};
    __register_frame(table);
}

int main(int argc, char **argv) {
    const char *scene = argc > 1 ? argv[1] : "plain";
    if (strcmp(scene, "jit") == 0)
        register_code();
    if (strcmp(scene, "crowd") == 0) {
        make_wait(first_caller, &busy_mutex);
        run_threads(300, hammer, NULL);
    } else if (strcmp(scene, "twins") == 0) {
        pthread_mutex_lock(&busy_mutex);
        for (int i = 0; i < 30; i++)
            CHECK(i % 3 ? left(&busy_mutex) : right(&busy_mutex));
    } else if (strcmp(scene, "flood") == 0) {
        flood(300000, false);
        plain(NULL);
        flood(300000, false);
    } else if (strcmp(scene, "flood-of-waits") == 0) {
        flood(34000, true);
    } else {
        plain(NULL);
    }
    if (strcmp(scene, "fork") == 0)
        join_process(spawn_process(plain, NULL));
    if (strcmp(scene, "crash") == 0)
        raise(SIGKILL);
    if (strcmp(scene, "deadlock") == 0) {
        pthread_mutex_lock(&busy_mutex);
        spawn_blocked(second_caller, &busy_mutex);
        puts("stuck");
        fflush(stdout);
        pause();
    }
    return 0;
}
