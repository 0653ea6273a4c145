/* The condition variable loses no signal. */
#include "core.h"

static mylib_mutex_t mutex;
static mylib_cond_t not_empty, not_full;
/* Guarded by `mutex`. */
static int tokens, waiting, taken;

static void take_token(void *unused) {
    (void)unused;
    mylib_mutex_lock(&mutex);
    waiting++;
    while (tokens == 0)
        mylib_cond_wait(&not_empty, &mutex);
    waiting--;
    tokens--;
    taken++;
    mylib_mutex_unlock(&mutex);
}

static int under_mutex(const int *value) {
    mylib_mutex_lock(&mutex);
    int seen = *value;
    mylib_mutex_unlock(&mutex);
    return seen;
}

static void add_tokens(int count, void (*notify)(mylib_cond_t *)) {
    mylib_mutex_lock(&mutex);
    tokens += count;
    mylib_mutex_unlock(&mutex);
    notify(&not_empty);
}

static void serve_waiters(int count, int at_a_time, void (*notify)(mylib_cond_t *)) {
    test_thread_t *waiters[count];
    memset(&not_empty, 0xa5, sizeof not_empty);
    mylib_cond_init(&not_empty);
    for (int i = 0; i < count; i++)
        waiters[i] = spawn(take_token, NULL);
    WAIT_UNTIL(under_mutex(&waiting) == count);
    for (int given = 0; given < count; given += at_a_time)
        add_tokens(at_a_time, notify);
    for (int i = 0; i < count; i++)
        join(waiters[i]);
    CHECK_EQ(taken, count);
}

TEST_EACH(each_signal_wakes_another_waiter, 1, 2, 7, 300) {
    serve_waiters(n, 1, mylib_cond_signal);
}

TEST_EACH(a_broadcast_wakes_every_waiter, 1, 2, 7, 300) {
    serve_waiters(n, n, mylib_cond_broadcast);
}

TEST(a_later_waiter_cannot_steal_a_signal) {
    test_thread_t *early = spawn_blocked(take_token, NULL);
    hold_up(early);
    mylib_mutex_lock(&mutex);
    tokens++;
    mylib_cond_signal(&not_empty);
    struct timespec deadline = deadline_in_us(CLOCK_REALTIME, 10000);
    mylib_cond_timedwait(&not_empty, &mutex, &deadline);
    mylib_mutex_unlock(&mutex);
    join(early);
    CHECK_EQ(taken, 1);
}

enum { ITEMS = 3000 };

/* A queue of one place, where a single lost signal stops everybody. Even ids fill it and odd ones
 * empty it; every other pair waits with deadlines so short that they race with the signals. */
static void produce_or_consume(int id, void *pairs) {
    bool producer = id % 2 == 0, impatient = id / 2 % 2 == 1;
    mylib_cond_t *own = producer ? &not_full : &not_empty;
    for (int i = 0; i < ITEMS / *(int *)pairs; i++) {
        mylib_mutex_lock(&mutex);
        for (int waits = 0; tokens == producer; waits++) {
            struct timespec soon = deadline_in_us(CLOCK_MONOTONIC, i % 50);
            if (impatient && waits == 0)
                mylib_cond_clockwait(own, &mutex, CLOCK_MONOTONIC, &soon);
            else
                mylib_cond_wait(own, &mutex);
        }
        tokens = producer;
        taken += !producer;
        mylib_cond_signal(producer ? &not_empty : &not_full);
        mylib_mutex_unlock(&mutex);
    }
}

TEST_EACH(producers_and_consumers_never_stall, 1, 3, 100) {
    run_threads(2 * n, produce_or_consume, &n);
    CHECK_EQ(taken, ITEMS);
}
