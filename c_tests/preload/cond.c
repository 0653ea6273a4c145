#include "pthreads.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static int tokens, waiting;

static void take_token(void *condition) {
    OK(pthread_mutex_lock(&mutex));
    waiting++;
    while (tokens == 0)
        OK(pthread_cond_wait(condition, &mutex));
    tokens--;
    OK(pthread_mutex_unlock(&mutex));
}

static void give_token(void) {
    OK(pthread_mutex_lock(&mutex));
    tokens++;
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_cond_signal(&cond));
}

static int count_waiting(void) {
    OK(pthread_mutex_lock(&mutex));
    int count = waiting;
    OK(pthread_mutex_unlock(&mutex));
    return count;
}

static void take_turns(int id, void *unused) {
    static int turn;
    (void)unused;
    for (int round = 0; round < 1000; round++) {
        OK(pthread_mutex_lock(&mutex));
        while (turn != id)
            OK(pthread_cond_wait(&cond, &mutex));
        turn = !id;
        OK(pthread_mutex_unlock(&mutex));
        OK(pthread_cond_signal(&cond));
    }
}

TEST_EACH(cond_works_with_each_type_of_mutex, EVERY_TYPE) {
    init_mutex(&mutex, n, PRIVATE);
    run_threads(2, take_turns, NULL);
    OK(pthread_mutex_destroy(&mutex));
}

TEST_EACH(cond_private_works_with_a_mutex_of_glibcs, SHARED, ROBUST, INHERITING) {
    init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, n);
    run_threads(2, take_turns, NULL);
}

TEST_EACH(cond_shared_works_with_a_private_mutex, EVERY_TYPE) {
    init_mutex(&mutex, n, PRIVATE);
    init_cond(&cond, CLOCK_REALTIME, SHARED);
    run_threads(2, take_turns, NULL);
    OK(pthread_cond_destroy(&cond));
    OK(pthread_mutex_destroy(&mutex));
}

static void signal_as_soon_as_it_waits(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    tokens = 1;
    OK(pthread_cond_signal(&cond));
    OK(pthread_mutex_unlock(&mutex));
}

/* On one core the thread that the unlock wakes tends to run before the unlock has returned. */
TEST_EACH(cond_wait_begins_before_the_mutex_is_free, PRIVATE, SHARED) {
    cpu_set_t one_core;
    CPU_ZERO(&one_core);
    CPU_SET(sched_getcpu(), &one_core);
    OK(sched_setaffinity(0, sizeof one_core, &one_core));
    init_cond(&cond, CLOCK_REALTIME, n);
    for (int round = 0; round < 20; round++) {
        OK(pthread_mutex_lock(&mutex));
        test_thread_t *signaller = spawn_blocked(signal_as_soon_as_it_waits, NULL);
        OK(pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0}));
        for (int64_t end = now_ns(CLOCK_MONOTONIC) + 2000000; now_ns(CLOCK_MONOTONIC) < end;)
            continue;
        for (tokens = 0; tokens == 0;)
            OK(pthread_cond_wait(&cond, &mutex));
        OK(pthread_setschedparam(pthread_self(), SCHED_OTHER, &(struct sched_param){0}));
        OK(pthread_mutex_unlock(&mutex));
        join(signaller);
    }
}

static void expect_timeouts(clockid_t own_clock) {
    OK(pthread_mutex_lock(&mutex));
    struct timespec deadline = deadline_in_us(own_clock, SOON);
    CHECK_EQ(pthread_cond_timedwait(&cond, &mutex, &deadline), ETIMEDOUT);
    CHECK(has_passed(own_clock, deadline));
    for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
        deadline = deadline_in_us(clock, SOON);
        CHECK_EQ(pthread_cond_clockwait(&cond, &mutex, clock, &deadline), ETIMEDOUT);
        CHECK(has_passed(clock, deadline));
    }
    CHECK_EQ(pthread_cond_timedwait(&cond, &mutex, &(struct timespec){.tv_sec = -1}), ETIMEDOUT);
    CHECK_EQ(pthread_cond_timedwait(&cond, &mutex, &BAD_TIME), EINVAL);
    CHECK_EQ(pthread_cond_clockwait(&cond, &mutex, CLOCK_BOOTTIME, &deadline), EINVAL);
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_cond_destroy(&cond));
}

TEST_EACH(cond_times_out_on_its_clock_and_holds_the_mutex, PRIVATE, SHARED) {
    init_mutex(&mutex, PTHREAD_MUTEX_ERRORCHECK, PRIVATE);
    expect_timeouts(CLOCK_REALTIME);
    for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
        init_cond(&cond, clock, n);
        OK(pthread_cond_signal(&cond));
        expect_timeouts(clock);
    }
}

TEST_EACH(cond_wait_without_the_mutex_is_refused, PRIVATE, SHARED) {
    init_cond(&cond, CLOCK_REALTIME, n);
    for (enum flavour flavour = PRIVATE; flavour <= ROBUST; flavour++) {
        init_mutex(&mutex, PTHREAD_MUTEX_ERRORCHECK, flavour);
        CHECK_EQ(pthread_cond_wait(&cond, &mutex), EPERM);
        CHECK_EQ(pthread_cond_timedwait(&cond, &mutex, &BAD_TIME), EINVAL);
        test_thread_t *waiter = spawn_blocked(take_token, &cond);
        give_token();
        join(waiter);
    }
    OK(pthread_cond_destroy(&cond));
}

TEST(cond_wait_releases_one_level_of_a_recursive_mutex) {
    init_mutex(&mutex, PTHREAD_MUTEX_RECURSIVE, PRIVATE);
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_lock(&mutex));
    CHECK_EQ(pthread_cond_timedwait(&cond, &mutex, IN_US(CLOCK_REALTIME, SOON)), ETIMEDOUT);
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_mutex_unlock(&mutex));
    CHECK_EQ(pthread_mutex_unlock(&mutex), EPERM);
}

/* Static destructors do this at exit, while workers still wait. */
TEST_EACH(cond_wait_keeps_its_mutex_from_being_destroyed, PRIVATE, SHARED, INHERITING) {
    init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, n);
    test_thread_t *waiter = spawn_blocked(take_token, &cond);
    CHECK_EQ(pthread_mutex_destroy(&mutex), EBUSY);
    give_token();
    join(waiter);
    OK(pthread_mutex_destroy(&mutex));
}

static void signal_and_die(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_cond_signal(&cond));
}

TEST(cond_wait_reports_a_dead_owner) {
    init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, ROBUST);
    OK(pthread_mutex_lock(&mutex));
    test_thread_t *owner = spawn(signal_and_die, NULL);
    CHECK_EQ(pthread_cond_wait(&cond, &mutex), EOWNERDEAD);
    join(owner);
}

TEST(cond_may_be_freed_straight_after_a_broadcast) {
    for (int round = 0; round < 50; round++) {
        pthread_cond_t *doomed = new_page();
        test_thread_t *waiters[4];
        waiting = 0;
        for (int i = 0; i < COUNT_OF(waiters); i++)
            waiters[i] = (round % 10 ? spawn : spawn_blocked)(take_token, doomed);
        WAIT_UNTIL(count_waiting() == COUNT_OF(waiters));
        OK(pthread_mutex_lock(&mutex));
        tokens = COUNT_OF(waiters);
        OK(pthread_cond_broadcast(doomed));
        OK(pthread_cond_destroy(doomed));
        drop_page(doomed);
        OK(pthread_mutex_unlock(&mutex));
        for (int i = 0; i < COUNT_OF(waiters); i++)
            join(waiters[i]);
    }
}

static void destroy(void *condition) { OK(pthread_cond_destroy(condition)); }

TEST(cond_destroy_waits_for_a_thread_that_is_still_leaving) {
    test_thread_t *waiter = spawn_blocked(take_token, &cond);
    freeze(waiter);
    give_token();
    test_thread_t *destroyer = spawn_blocked(destroy, &cond);
    thaw();
    join(destroyer);
    join(waiter);
}

static void take_tokens(void *count) {
    for (long i = 0; i < (long)count; i++)
        take_token(&cond);
}

static bool has_tokens(void) {
    OK(pthread_mutex_lock(&mutex));
    bool has = tokens > 0;
    OK(pthread_mutex_unlock(&mutex));
    return has;
}

static void thaw_soon(void *unused) {
    (void)unused;
    sleep_us(500);
    thaw();
}

/* glibc bug 25847. Each token has one signal, so a lost signal leaves a token for ever. */
TEST(cond_loses_no_signal_when_waiters_are_preempted) {
    test_thread_t *takers[4];
    for (int i = 0; i < COUNT_OF(takers); i++)
        takers[i] = spawn(take_tokens, (void *)NEVER);
    for (int round = 0; round < 60; round++) {
        freeze(takers[round % COUNT_OF(takers)]);
        test_thread_t *thawer = spawn(thaw_soon, NULL);
        for (int i = 0; i <= round % 7; i++)
            give_token();
        join(thawer);
        WAIT_UNTIL(!has_tokens());
    }
}
