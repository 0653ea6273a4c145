/* Semaphores. A thread waits awake only after waits that ended soon, so most tests first warm it up. */
#include "pthreads.h"

#include <fcntl.h>
#include <limits.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>

enum way { UNTIMED, TIMED, CLOCKED };
#define EVERY_WAY UNTIMED, TIMED, CLOCKED

static sem_t ping, pong, empty;
static enum way way;

/* Gives 0 or the error. */
static int wait_for(sem_t *semaphore, int64_t us) {
    const int result = way == UNTIMED ? sem_wait(semaphore)
                       : way == TIMED ? sem_timedwait(semaphore, IN_US(CLOCK_REALTIME, us))
                                      : sem_clockwait(semaphore, CLOCK_MONOTONIC, IN_US(CLOCK_MONOTONIC, us));
    return result == 0 ? 0 : errno;
}

static void prepare(enum way chosen) {
    way = chosen;
    OK(sem_init(&ping, 0, 0) || sem_init(&pong, 0, 0) || sem_init(&empty, 0, 0));
}

enum { RALLY = 100 };

static void return_the_ball(void *unused) {
    (void)unused;
    for (int i = 0; i < RALLY; i++)
        OK(wait_for(&ping, NEVER) || sem_post(&pong));
}

static void warm_up(void) {
    test_thread_t *partner = spawn(return_the_ball, NULL);
    for (int i = 0; i < RALLY; i++)
        OK(sem_post(&ping) || wait_for(&pong, NEVER));
    join(partner);
}

static int value_of(sem_t *semaphore) {
    int value;
    OK(sem_getvalue(semaphore, &value));
    return value;
}

static void count_alone(int id, void *count) {
    (void)id;
    for (int i = 0; i < 500; i++) {
        OK(wait_for(&ping, NEVER));
        const int seen = *(volatile int *)count;
        if (i % 100 == 0)
            sleep_us(50);
        *(volatile int *)count = seen + 1;
        OK(sem_post(&ping));
    }
}

TEST_EACH(semaphore_gives_each_post_to_one_waiter, EVERY_WAY) {
    int count = 0;
    prepare(n);
    OK(sem_post(&ping));
    run_threads(5, count_alone, &count);
    CHECK_EQ(count, 5 * 500);
    CHECK_EQ(value_of(&ping), 1);
}

TEST_EACH(semaphore_times_out_no_sooner_than_its_deadline, TIMED, CLOCKED) {
    prepare(n);
    warm_up();
    const int64_t lengths[] = {-SOON, 0, 20, SOON};
    for (int i = 0; i < COUNT_OF(lengths); i++) {
        const struct timespec earliest = deadline_in_us(CLOCK_MONOTONIC, lengths[i]);
        CHECK_EQ(wait_for(&empty, lengths[i]), ETIMEDOUT);
        CHECK(has_passed(CLOCK_MONOTONIC, earliest));
    }
    OK(sem_post(&empty) || wait_for(&empty, -SOON));
}

/* `n` is the semaphore's value. */
TEST_EACH(semaphore_refuses_a_bad_time_or_clock, 0, 1) {
    OK(sem_init(&empty, 0, n));
    CHECK(sem_timedwait(&empty, &BAD_TIME) == -1 && errno == EINVAL);
    CHECK(sem_clockwait(&empty, CLOCK_MONOTONIC, &(struct timespec){.tv_nsec = -1}) == -1 && errno == EINVAL);
    CHECK(sem_clockwait(&empty, CLOCK_BOOTTIME, &(struct timespec){0}) == -1 && errno == EINVAL);
    CHECK_EQ(value_of(&empty), n);
    CHECK_EQ(sem_timedwait(&empty, &(struct timespec){.tv_sec = LONG_MIN}) == 0 ? 0 : errno, n ? 0 : ETIMEDOUT);
}

static atomic_bool is_warm;
static atomic_int outcome = -1, signals;

static void warm_up_and_wait(void *cancel_type) {
    warm_up();
    OK(pthread_setcanceltype(cancel_type ? *(int *)cancel_type : PTHREAD_CANCEL_DEFERRED, NULL));
    is_warm = true;
    outcome = wait_for(&empty, NEVER);
}

static test_thread_t *spawn_warm_waiter(int *cancel_type) {
    is_warm = false;
    test_thread_t *waiter = spawn(warm_up_and_wait, cancel_type);
    while (!is_warm)
        sched_yield();
    return waiter;
}

static void count_signal(int signal) { (void)signal, signals++; }
static void post_from_handler(int signal) { (void)signal, sem_post(&empty); }

static void handle(void (*handler)(int), int flags) {
    OK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL));
}

TEST_EACH(semaphore_wait_is_interrupted_by_a_signal, EVERY_WAY) {
    prepare(n);
    handle(count_signal, 0);
    test_thread_t *waiter = spawn_warm_waiter(NULL);
    wait_until_asleep(waiter);
    OK(pthread_kill(pthread_of(waiter), SIGUSR1));
    join(waiter);
    CHECK_EQ(outcome, EINTR);
}

TEST(semaphore_wait_goes_on_after_a_handler_that_restarts) {
    prepare(UNTIMED);
    handle(count_signal, SA_RESTART);
    test_thread_t *waiter = spawn_warm_waiter(NULL);
    wait_until_asleep(waiter);
    OK(pthread_kill(pthread_of(waiter), SIGUSR1));
    WAIT_UNTIL(signals == 1);
    wait_until_asleep(waiter);
    OK(sem_post(&empty));
    join(waiter);
    CHECK_EQ(outcome, 0);
}

/* The signal is sent at once, so it often finds the waiter awake. */
TEST(semaphore_can_be_posted_by_a_handler_on_the_waiting_thread) {
    prepare(UNTIMED);
    handle(post_from_handler, SA_RESTART);
    for (int round = 0; round < 5; round++) {
        test_thread_t *waiter = spawn_warm_waiter(NULL);
        OK(pthread_kill(pthread_of(waiter), SIGUSR1));
        join(waiter);
        CHECK_EQ(outcome, 0);
        CHECK_EQ(value_of(&empty), 0);
    }
}

TEST_EACH(semaphore_wait_can_be_cancelled_awake_or_asleep, EVERY_WAY) {
    prepare(n);
    for (int round = 0; round < 6; round++) {
        int type = round % 2 ? PTHREAD_CANCEL_ASYNCHRONOUS : PTHREAD_CANCEL_DEFERRED;
        test_thread_t *waiter = spawn_warm_waiter(&type);
        if (round < 2)
            wait_until_asleep(waiter);
        OK(pthread_cancel(pthread_of(waiter)));
        CHECK(join(waiter) == PTHREAD_CANCELED);
    }
    OK(sem_post(&empty) || sem_trywait(&empty));
}

static void wait_when_cancelled(void *unused) {
    (void)unused;
    OK(pthread_cancel(pthread_self()));
    sem_wait(&empty);
}

TEST(semaphore_wait_acts_on_a_cancellation_before_it_takes_a_post) {
    OK(sem_init(&empty, 0, 1));
    CHECK(join(spawn(wait_when_cancelled, NULL)) == PTHREAD_CANCELED);
    CHECK_EQ(value_of(&empty), 1);
}

static void answer(void *pair) {
    sem_t **semaphores = pair;
    for (int i = 0; i < RALLY; i++)
        OK(sem_wait(semaphores[0]) || sem_post(semaphores[1]));
}

TEST(semaphore_that_is_named_or_shared_works_between_processes) {
    char name[32];
    snprintf(name, sizeof name, "/mylib-test-%d", getpid());
    sem_t *pair[] = {sem_open(name, O_CREAT | O_EXCL, 0600, 0), new_page()};
    CHECK(pair[0] != SEM_FAILED);
    OK(sem_unlink(name) || sem_init(pair[1], 1, 0));
    const pid_t child = spawn_process(answer, pair);
    for (int i = 0; i < RALLY; i++)
        OK(sem_post(pair[0]) || sem_wait(pair[1]));
    join_process(child);
    OK(sem_close(pair[0]) || sem_destroy(pair[1]));
}
