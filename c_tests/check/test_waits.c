/* A long wait says what it is waiting for, and goes on. These run with little patience. */
#include "subject.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static FILE *said;

static void listen(void) {
    said = tmpfile();
    CHECK(said && dup2(fileno(said), STDERR_FILENO) >= 0);
}

static int times_heard(const char *words) {
    static char text[1 << 16];
    ssize_t length = pread(fileno(said), text, sizeof text - 1, 0);
    CHECK(length >= 0);
    text[length] = '\0';
    int times = 0;
    for (const char *at = text; (at = strstr(at, words)); at++)
        times++;
    return times;
}

static void hear(const char *function, const void *object, const char *words) {
    WAIT_UNTIL(times_heard(words) > 0);
    CHECK(times_heard(function) > 0 && times_heard(address_of(object)) > 0);
}

TEST(slow_barrier_counts_the_arrivals) {
    listen();
    test_thread_t *waiters[3];
    for (int i = 0; i < 3; i++) {
        waiters[i] = spawn(wait_at_barrier, as_arg(4));
        char words[64];
        snprintf(words, sizeof words, "%d of 4 threads have arrived", i + 1);
        hear("mylib_barrier", &barrier, words);
    }
    wait_at_barrier(as_arg(4));
    for (int i = 0; i < 3; i++)
        join(waiters[i]);
}

TEST(slow_logbarrier_names_the_missing_ids) {
    listen();
    tree_threads = 3;
    test_thread_t *first = spawn(wait_at_tree, as_arg(1));
    hear("mylib_logbarrier", tree, "1 of 3 threads have arrived; missing: thread_id 0, 2.");
    test_thread_t *second = spawn(wait_at_tree, as_arg(0));
    hear("mylib_logbarrier", tree, "2 of 3 threads have arrived; missing: thread_id 2.");
    wait_at_tree(as_arg(2));
    join(first), join(second);
}

TEST_EACH(slow_lock_names_its_holder, ALLOCATED_KINDS, CLASSIC_KINDS) {
    listen();
    choose(n);
    take(as_arg(0));
    test_thread_t *waiter = spawn(take_and_release, as_arg(1));
    char words[64];
    snprintf(words, sizeof words, "thread %d holds", (int)getpid());
    hear(kind->lock_name, lock, words);
    CHECK(!has_finished(waiter));
    release(as_arg(0));
    join(waiter);
    CHECK_EQ(times_heard("Still waiting"), 1);
}

/* It may get in first, if the writer is slow to wake. */
static void read_and_release(void *id) { take_read(NULL), release(id); }

TEST(slow_reader_blames_the_waiting_writer) {
    listen();
    choose(RWLOCK);
    join(spawn(take_read, NULL));
    test_thread_t *writer = spawn(take_and_release, NULL);
    hear("mylib_rwlock_wlock", lock, "holds a read lock");
    test_thread_t *reader = spawn(read_and_release, NULL);
    hear("mylib_rwlock_rlock", lock, "which has exited, holds a read lock, and a writer is waiting");
    release(NULL);
    join(writer), join(reader);
}

static mylib_cond_t cond;

static void await_signal(void *deadline) {
    take(NULL);
    CHECK_EQ(mylib_cond_timedwait(&cond, lock, deadline), 0);
    release(NULL);
}

TEST(slow_timed_wait_on_a_condition_goes_on) {
    listen();
    choose(MUTEX);
    struct timespec deadline = deadline_in_us(CLOCK_REALTIME, INT64_C(3600000000));
    test_thread_t *waiter = spawn(await_signal, &deadline);
    hear("mylib_cond_timedwait", &cond, "no signal has come");
    mylib_cond_signal(&cond);
    join(waiter);
}

TEST_EACH(slow_timed_lock_keeps_its_deadline, RWLOCK, MUTEX) {
    listen();
    choose(n);
    take(NULL);
    struct timespec deadline = deadline_in_us(CLOCK_REALTIME, 200000);
    errno = EDOM;
    CHECK_EQ(kind->timedlock(lock, &deadline), ETIMEDOUT);
    CHECK_EQ(errno, EDOM);
    CHECK(has_passed(CLOCK_REALTIME, deadline));
}

static void release_when_told(void *id) {
    hear(kind->lock_name, lock, "for another thread to release it");
    release(id);
}

TEST_EACH(slow_release_of_ones_own_hold_by_another_thread, ALLOCATED_KINDS) {
    listen();
    choose(n);
    if (n == RWLOCK)
        take(NULL), join(spawn(release, NULL));
    take(as_arg(0));
    test_thread_t *helper = spawn(release_when_told, as_arg(0));
    take_and_release(as_arg(1));
    join(helper);
}

static void tick(void *unused) {
    for ((void)unused;;)
        sleep_us(1000);
}

static void upgrade_beside_a_running_thread(void *id) {
    spawn(tick, NULL);
    take_read(NULL), take(id);
}

TEST(slow_upgrade_aborts_although_other_threads_run) {
    choose(RWLOCK);
    EXPECT_ABORT(upgrade_beside_a_running_thread, NULL, "mylib_rwlock_wlock", "a read lock");
}
