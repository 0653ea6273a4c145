/* What every wait promises. `play` itself checks errno, the allocator, the clock and early release. */
#include "core.h"

#include <limits.h>
#include <linux/futex.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A program's own clock_gettime may stand still, or take a lock. */
TEST_WAITS(the_first_wait_keeps_errno_and_calls_neither_malloc_nor_clock_gettime) {
    play(wait, NULL);
}

static void send_signals(test_thread_t *waiter, struct stage *stage) {
    (void)stage;
    for (int i = 0; i < 5; i++) {
        interrupt(waiter);
        wait_until_asleep(waiter);
    }
}

TEST_WAITS(signals_release_nobody) { play(wait, send_signals); }

/* Wakes the futex on which the kernel says that the thread sleeps. Gives whether anybody woke. */
static bool wake_futex_of(const test_thread_t *thread) {
    skip_if_emulated("/proc shows the emulator's system calls");
    char path[64];
    snprintf(path, sizeof path, "/proc/self/task/%d/syscall", tid_of(thread));
    FILE *file = fopen(path, "r");
    if (!file)
        skip("the kernel does not show a thread's system call");
    long number;
    void *futex;
    bool is_waiting = fscanf(file, "%ld %p", &number, &futex) == 2 && number == SYS_futex;
    fclose(file);
    return is_waiting && syscall(SYS_futex, futex, FUTEX_WAKE_PRIVATE, INT_MAX) > 0;
}

static void wake_in_vain(test_thread_t *waiter, struct stage *stage) {
    (void)stage;
    for (int woken = 0; woken < 3; woken += wake_futex_of(waiter))
        wait_until_asleep(waiter);
}

/* The textbook's barriers wait without a predicate, and fail this. */
TEST_WAITS(spurious_wake_ups_release_nobody) { play(wait, wake_in_vain); }

static void cancel(test_thread_t *waiter, struct stage *stage) {
    (void)stage;
    CHECK_EQ(pthread_cancel(pthread_of(waiter)), 0);
    /* The waiter goes round its loop again, now with the request pending. */
    interrupt(waiter);
}

TEST_WAITS(waits_are_not_cancellation_points) { play(wait, cancel); }

static void cancel_self_and_use_locks(void *finished) {
    pthread_cancel(pthread_self());
    for (int i = 0; i < KINDS; i++) {
        any_lock_t lock = {0};
        mylib_mcs_node_t node;
        kinds[i].lock(&lock, &node);
        struct timespec soon = deadline_in_us(CLOCK_REALTIME, 2000);
        if (kinds[i].timedlock)
            CHECK_EQ(rival_of(&kinds[i])->timedlock(&lock, &soon), ETIMEDOUT);
        kinds[i].unlock(&lock, &node);
    }
    *(bool *)finished = true;
    pthread_testcancel();
}

/* Whatever the first wait in a process has to find out, it must not do that through `open`. */
TEST(first_use_is_not_a_cancellation_point) {
    bool finished = false;
    CHECK(join(spawn(cancel_self_and_use_locks, &finished)) == PTHREAD_CANCELED);
    CHECK(finished);
}

static void watch_cpu_time(test_thread_t *waiter, struct stage *stage) {
    (void)stage;
    enum { WINDOW_US = 40000 };
    clockid_t clock;
    CHECK_EQ(pthread_getcpuclockid(pthread_of(waiter), &clock), 0);
    /* A waiter that spins or polls never spends a whole window off the CPU. One that is still
     * settling gets more windows. */
    for (int window = 0; window < 25; window++) {
        int64_t before = now_ns(clock);
        sleep_us(WINDOW_US);
        if (now_ns(clock) == before)
            return;
    }
    FAIL("the waiter keeps using the CPU");
}

TEST_WAITS(a_long_wait_uses_no_cpu) { play(wait, watch_cpu_time); }
