/* The timed and clock variants, which answer as those of pthreads do. */
#include "core.h"

enum { SHORT_US = 3000 };

static const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC};
static const struct timespec long_past[] = {{0, 0}, {-1, 0}, {1, 999999999}};
static const struct timespec malformed[] = {{0, -1}, {0, 1000000000}};

static any_lock_t lock;

/* Runs `attempts(kind)` on another thread while the lock is held, and checks that they leave no
 * trace. */
static void while_held(const struct pairing *pairing, void (*attempts)(void *kind)) {
    const struct kind *holder = &kinds[pairing->holder];
    holder->lock(&lock, NULL);
    join(spawn(attempts, (void *)&kinds[pairing->waiter]));
    CHECK(!stranger_can_take(rival_of(holder), &lock));
    holder->unlock(&lock, NULL);
    CHECK(stranger_can_take(holder, &lock));
    CHECK(stranger_can_take(rival_of(holder), &lock));
}

static void time_out(void *arg) {
    const struct kind *kind = arg;
    errno = EDOM;
    struct timespec deadline = deadline_in_us(CLOCK_REALTIME, SHORT_US);
    CHECK_EQ(kind->timedlock(&lock, &deadline), ETIMEDOUT);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
    for (int i = 0; i < COUNT_OF(clocks); i++) {
        deadline = deadline_in_us(clocks[i], SHORT_US);
        CHECK_EQ(kind->clocklock(&lock, clocks[i], &deadline), ETIMEDOUT);
        CHECK(has_passed(clocks[i], deadline));
    }
    for (int i = 0; i < COUNT_OF(long_past); i++)
        CHECK_EQ(kind->timedlock(&lock, &long_past[i]), ETIMEDOUT);
    CHECK_EQ(errno, EDOM);
}

TEST_PAIRINGS(a_wait_ends_at_its_deadline_and_not_before) { while_held(pairing, time_out); }

static void time_out_under_signals(void *kind) {
    test_thread_t *waiter = spawn(time_out, kind);
    while (!has_finished(waiter)) {
        interrupt(waiter);
        sleep_us(SHORT_US / 10);
    }
    join(waiter);
}

TEST_PAIRINGS(signals_do_not_move_a_deadline) { while_held(pairing, time_out_under_signals); }

static void pass_bad_deadlines(void *arg) {
    const struct kind *kind = arg;
    for (int i = 0; i < COUNT_OF(malformed); i++) {
        CHECK_EQ(kind->timedlock(&lock, &malformed[i]), EINVAL);
        CHECK_EQ(kind->clocklock(&lock, CLOCK_MONOTONIC, &malformed[i]), EINVAL);
    }
    CHECK_EQ(kind->clocklock(&lock, CLOCK_PROCESS_CPUTIME_ID, &long_past[0]), EINVAL);
}

TEST_PAIRINGS(a_bad_deadline_or_clock_is_invalid) { while_held(pairing, pass_bad_deadlines); }

TEST_PAIRINGS(a_free_lock_is_taken_even_after_the_deadline) {
    const struct kind *holder = &kinds[pairing->holder], *waiter = &kinds[pairing->waiter];
    holder->lock(&lock, NULL);
    holder->unlock(&lock, NULL);
    CHECK_EQ(waiter->timedlock(&lock, &long_past[0]), 0);
    CHECK(!stranger_can_take(holder, &lock));
    waiter->unlock(&lock, NULL);
}

static void pass_through(void *arg) {
    const struct kind *kind = arg;
    kind->lock(&lock, NULL);
    kind->unlock(&lock, NULL);
}

/* The bytes that belong to no field may hold anything. */
static void wait_until_second(const struct kind *kind, time_t second) {
    struct timespec deadline;
    memset(&deadline, 0xa5, sizeof deadline);
    deadline.tv_sec = second;
    deadline.tv_nsec = 999999999;
    CHECK_EQ(kind->timedlock(&lock, &deadline), 0);
    kind->unlock(&lock, NULL);
}

static void wait_until_time_ends(void *kind) {
    wait_until_second(kind, (time_t)(sizeof(time_t) == 8 ? INT64_MAX : INT32_MAX));
}

/* Cut to 32 bits, this would be 1970. */
static void wait_until_2106(void *kind) { wait_until_second(kind, (time_t)(INT64_C(1) << 32)); }

TEST_PAIRINGS(a_distant_deadline_does_not_wrap) {
    void *kind = (void *)&kinds[pairing->waiter];
    kinds[pairing->holder].lock(&lock, NULL);
    test_thread_t *last = spawn_blocked(wait_until_time_ends, kind);
    test_thread_t *late = spawn_blocked(sizeof(time_t) == 8 ? wait_until_2106 : pass_through, kind);
    kinds[pairing->holder].unlock(&lock, NULL);
    join(last);
    join(late);
}

static void time_out_in_team(int id, void *kind) {
    (void)id;
    time_out(kind);
}

TEST_PAIRINGS(those_who_give_up_strand_no_patient_waiter) {
    void *kind = (void *)&kinds[pairing->waiter];
    kinds[pairing->holder].lock(&lock, NULL);
    test_thread_t *early = spawn(time_out, kind);
    test_thread_t *patient = spawn_blocked(pass_through, kind);
    run_threads(5, time_out_in_team, kind);
    join(early);
    kinds[pairing->holder].unlock(&lock, NULL);
    join(patient);
    CHECK(stranger_can_take(&kinds[pairing->holder], &lock));
}

TEST(a_condition_wait_times_out_with_the_mutex_held) {
    mylib_cond_t cond = MYLIB_COND_INITIALIZER;
    mylib_mutex_lock(&lock.mutex);
    /* With nobody waiting, these are forgotten. */
    mylib_cond_signal(&cond);
    mylib_cond_broadcast(&cond);
    errno = EDOM;
    struct timespec deadline = deadline_in_us(CLOCK_REALTIME, SHORT_US);
    CHECK_EQ(mylib_cond_timedwait(&cond, &lock.mutex, &deadline), ETIMEDOUT);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
    for (int i = 0; i < COUNT_OF(clocks); i++) {
        deadline = deadline_in_us(clocks[i], SHORT_US);
        CHECK_EQ(mylib_cond_clockwait(&cond, &lock.mutex, clocks[i], &deadline), ETIMEDOUT);
        CHECK(has_passed(clocks[i], deadline));
    }
    for (int i = 0; i < COUNT_OF(long_past); i++)
        CHECK_EQ(mylib_cond_timedwait(&cond, &lock.mutex, &long_past[i]), ETIMEDOUT);
    for (int i = 0; i < COUNT_OF(malformed); i++)
        CHECK_EQ(mylib_cond_timedwait(&cond, &lock.mutex, &malformed[i]), EINVAL);
    CHECK_EQ(mylib_cond_clockwait(&cond, &lock.mutex, CLOCK_PROCESS_CPUTIME_ID, &deadline), EINVAL);
    CHECK_EQ(errno, EDOM);
    CHECK(!stranger_can_take(&kinds[MUTEX], &lock));
    mylib_mutex_unlock(&lock.mutex);
    mylib_cond_destroy(&cond);
}
