/* MYLIB_WAIT and mylib_set_wait, and what a waiter does by default. */
#include "core.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static any_lock_t lock;
static struct timespec deadline;

static void wait_in_vain(void) { CHECK_EQ(mylib_mutex_timedlock(&lock.mutex, &deadline), ETIMEDOUT); }

/* A wait that times out. It is made longer until it has lasted for more than its first steps. */
static struct trace trace_a_wait(void) {
    struct trace seen = {0};
    mylib_mutex_lock(&lock.mutex);
    for (int64_t us = 20000; seen.pauses + seen.yields == 0 && us < 200000; us *= 3) {
        deadline = deadline_in_us(CLOCK_REALTIME, us);
        seen = trace(wait_in_vain);
    }
    mylib_mutex_unlock(&lock.mutex);
    return seen;
}

static void wait_on_another_cpu(void *seen) {
    pin(1);
    *(struct trace *)seen = trace_a_wait();
}

/* Whether a waiter spins, once threads have waited on two CPUs. */
static bool waiters_spin(void) {
    if (cpu_count() < 2)
        skip("there is only one CPU");
    struct trace seen;
    pin(0);
    mylib_mutex_lock(&lock.mutex);
    test_thread_t *waiter = spawn_visitor(&kinds[MUTEX], &lock);
    mylib_mutex_unlock(&lock.mutex);
    join(waiter);
    join(spawn(wait_on_another_cpu, &seen));
    return seen.pauses > 0;
}

/* As under OMP_PROC_BIND=true. */
TEST(waiters_spin_although_the_program_started_on_one_cpu) {
    pin(0);
    unsetenv("MYLIB_WAIT");
    start_again(__func__);
    CHECK(waiters_spin());
}

TEST(nobody_spins_for_a_thread_on_the_same_cpu) {
    pin(0);
    mylib_set_wait(MYLIB_WAIT_ADAPTIVE);
    CHECK_EQ(trace_a_wait().pauses, 0);
}

TEST(the_variable_chooses_sleep_and_the_call_overrides_it) {
    setenv("MYLIB_WAIT", "sleep", 1);
    start_again(__func__);
    CHECK(!waiters_spin());
    mylib_set_wait(MYLIB_WAIT_ADAPTIVE);
    CHECK(waiters_spin());
    mylib_set_wait(MYLIB_WAIT_SLEEP);
    CHECK(!waiters_spin());
}

TEST(the_variable_chooses_spin) {
    pin(0);
    setenv("MYLIB_WAIT", "spin", 1);
    start_again(__func__);
    CHECK(trace_a_wait().pauses > 0);
}

static const struct wait *spun;
static struct stage stage;
static atomic_bool has_begun;

static void pass(void) {
    has_begun = true;
    spun->pass(spun, &stage);
}

static void pass_without_sleeping(void *unused) {
    (void)unused;
    CHECK_EQ(trace(pass).futex_waits, 0);
}

TEST_WAITS(a_waiter_that_is_told_to_spin_never_sleeps) {
    mylib_set_wait(MYLIB_WAIT_SPIN);
    spun = wait;
    wait->close(wait, &stage);
    /* The condition's waiter takes a signal that comes before it for a fault. */
    mylib_cond_t idle = stage.cond;
    test_thread_t *waiter = spawn(pass_without_sleeping, NULL);
    WAIT_UNTIL(has_begun && (!strstr(wait->name, "cond") || memcmp(&idle, &stage.cond, sizeof idle)));
    sleep_us(20000);
    wait->open(wait, &stage);
    join(waiter);
}

TEST(an_unknown_way_of_waiting_is_reported_with_the_valid_ones) {
    char said[400] = "";
    setenv("PROGRAM", own_path(), 1);
    FILE *output =
        popen("MYLIB_WAIT=busy $EMULATOR \"$PROGRAM\" a_later_waiter_cannot_steal_a_signal 2>&1", "r");
    CHECK(output && fread(said, 1, sizeof said - 1, output) > 0);
    CHECK_EQ(pclose(output), 0);
    if (!strstr(said, "MYLIB_WAIT is \"busy\", but must be adaptive, sleep or spin"))
        FAIL("it said: %s", said);
}
