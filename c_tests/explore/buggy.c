/* Programs that fail under some schedule. */
#include "cases.h"

#include <linux/futex.h>
#include <mylib.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <threads.h>

static pthread_mutex_t first = PTHREAD_MUTEX_INITIALIZER, second = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static volatile int x, y;
static atomic_int flag;

/* ---- Atomicity and order ---- */

THREAD(add_in_two_sections) {
    int seen = 0;
    HOLDING(&first) seen = x;
    HOLDING(&first) x = seen + 1;
}
CASE(update_lost_between_sections, "assertion calls") {
    start(2, add_in_two_sections);
    join_all();
    assert(x == 2);
}

THREAD(add_many_times) { REPEAT(20000) x++; }
CASE(unguarded_counter, "status memory") {
    start(2, add_many_times);
    join_all();
    exit(x != 40000);
}

THREAD(add_under_own_lock) {
    HOLDING(number ? &first : &second) {
        const int seen = x++;
        assert(number || x == seen + 1);
    }
}
CASE(one_of_eight_takes_the_wrong_lock, "assertion memory") { start(8, add_under_own_lock); }

THREAD(set_both) { x = 1, y = 1; }
THREAD(expect_both) { assert(!x || y); }
CASE(one_reader_among_a_hundred_writers, "assertion memory") {
    start(100, set_both);
    start(1, expect_both);
}

THREAD(fill_in_stages) {
    HOLDING(&first) x = 1;
    HOLDING(&second) y = 1;
}
THREAD(read_in_stages) {
    int has_begun = 0;
    HOLDING(&first) has_begun = x;
    HOLDING(&second) assert(!has_begun || y);
}
CASE(two_stages_among_a_hundred, "assertion calls") {
    start(100, fill_in_stages);
    start(1, read_in_stages);
}

THREAD(append_digit) { REPEAT(4) HOLDING(&first) x = 2 * x + number; }
CASE(one_order_in_seventy, "assertion calls") {
    start(2, append_digit);
    join_all();
    assert(x != 0x69);
}

THREAD(count_to_fifty) { REPEAT(50) HOLDING(&first) x++; }
THREAD(look_once) { HOLDING(&first) assert(x != 43); }
CASE(one_moment_late_in_a_long_thread, "assertion calls") {
    start(1, count_to_fifty);
    start(1, look_once);
}

static int *volatile box;
THREAD(use_box) { x = *box; }
CASE(used_before_it_is_set, "crash calls") {
    start(1, use_box);
    box = calloc(1, sizeof(int));
}

THREAD(stop_device) {
    x = 1;
    if (atomic_fetch_sub(&flag, 1) == 1)
        y = 1;
}
CASE(device_stops_between_check_and_use, "assertion memory") {
    flag = 1;
    start(1, stop_device);
    if (!x) {
        flag++;
        assert(!y);
    }
}

THREAD(fail_at_once) { abort(); }
CASE(thread_runs_just_before_the_exit, "crash calls") {
    start(1, fail_at_once);
    started_count = 0;
}

THREAD(publish) { x = 1; }
CASE(sleep_in_the_place_of_a_join, "assertion calls") {
    start(1, publish);
    sleep(1);
    assert(x);
}

/* ---- Conditions ---- */

THREAD(signal_once) { HOLDING(&first) x = 1, pthread_cond_signal(&changed); }
CASE(signal_comes_before_the_wait, "deadlock calls") {
    start(1, signal_once);
    HOLDING(&first) pthread_cond_wait(&changed, &first);
}

CASE(time_out_is_taken_for_a_signal, "assertion calls") {
    const struct timespec deadline = after(CLOCK_REALTIME, 60);
    HOLDING(&first) {
        start(1, signal_once);
        pthread_cond_timedwait(&changed, &first, &deadline);
        assert(x);
    }
}

CASE(wait_without_a_loop, "assertion calls --spurious") {
    HOLDING(&first) {
        start(1, signal_once);
        pthread_cond_wait(&changed, &first);
        assert(x);
    }
}

/* It works if a signal wakes the thread that has waited longest. */
THREAD(wait_for_own_turn) {
    HOLDING(&first) {
        const int place = y++;
        while (x <= place)
            pthread_cond_wait(&changed, &first);
    }
}
CASE(signal_wakes_the_wrong_waiter, "deadlock calls") {
    start(2, wait_for_own_turn);
    for (int waiting = 0; waiting < 2; sched_yield())
        HOLDING(&first) waiting = y;
    REPEAT(2) HOLDING(&first) x++, pthread_cond_signal(&changed);
}

/* ---- Deadlocks ---- */

static pthread_mutex_t forks[5];
THREAD(dine) { HOLDING(&forks[number]) HOLDING(&forks[(number + 1) % 5]) x = 1; }
CASE(cycle_of_five_locks, "deadlock calls") { start(5, dine); }

THREAD(take_both) { HOLDING(number ? &first : &second) HOLDING(number ? &second : &first) x = 1; }
THREAD(beat) {
    while (sleep(1) == 0)
        getppid();
}
CASE(cycle_beside_a_heartbeat, "deadlock calls") {
    pthread_detach(start(1, beat));
    started_count = 0;
    start(2, take_both);
}

THREAD(await_a_signal) { pause(); }
CASE(cycle_beside_a_thread_in_the_kernel, "deadlock calls") {
    pthread_detach(start(1, await_a_signal));
    started_count = 0;
    start(2, take_both);
}

THREAD(end_with_the_lock) { pthread_mutex_lock(&first); }
CASE(holder_has_ended, "deadlock calls") {
    alarm(100);
    start(2, end_with_the_lock);
}

static sem_t units[2];
THREAD(take_two_units) {
    REPEAT(2) sem_wait(&units[round ^ number]);
    REPEAT(2) sem_post(&units[round]);
}
CASE(semaphores_in_both_orders, "deadlock calls") {
    REPEAT(2) sem_init(&units[round], 0, 1);
    start(2, take_two_units);
}

static mtx_t c11[2];
static int take_c11(void *is_reversed) {
    REPEAT(2) mtx_lock(&c11[round ^ !!is_reversed]);
    REPEAT(2) mtx_unlock(&c11[round]);
    return 0;
}
CASE(c11_mutexes_in_both_orders, "deadlock calls") {
    thrd_t other;
    REPEAT(2) mtx_init(&c11[round], mtx_plain);
    thrd_create(&other, take_c11, &other);
    take_c11(NULL);
    thrd_join(other, NULL);
}

static pthread_rwlock_t table = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
THREAD(write_table) { pthread_rwlock_wrlock(&table), pthread_rwlock_unlock(&table); }
CASE(second_read_behind_a_writer, "deadlock calls") {
    start(1, write_table);
    REPEAT(2) pthread_rwlock_rdlock(&table);
    REPEAT(2) pthread_rwlock_unlock(&table);
}

static mylib_rwlock_t shelf;
static mylib_ticket_t counter;
THREAD(ticket_then_read) {
    mylib_ticket_lock(&counter), mylib_rwlock_rlock(&shelf);
    mylib_ticket_unlock(&counter), mylib_rwlock_unlock(&shelf);
}
CASE(library_locks_in_both_orders, "deadlock calls") {
    start(1, ticket_then_read);
    mylib_rwlock_wlock(&shelf), mylib_ticket_lock(&counter);
    mylib_ticket_unlock(&counter), mylib_rwlock_unlock(&shelf);
}

THREAD(wake_before_the_store) {
    syscall(SYS_futex, &flag, FUTEX_WAKE_PRIVATE, 1);
    flag = 1;
}
CASE(futex_is_woken_too_soon, "deadlock calls") {
    start(1, wake_before_the_store);
    while (!flag)
        syscall(SYS_futex, &flag, FUTEX_WAIT_PRIVATE, 0, NULL);
}

/* ---- Spinning ---- */

THREAD(raise_flag) { flag = 1; }
CASE(flag_is_cleared_too_late, "spin calls") {
    start(1, raise_flag);
    flag = 0;
    while (!flag)
        usleep(1000);
}

THREAD(spin_on_x) {
    while (!x) {}
}
CASE(two_spin_on_a_flag_that_nobody_sets, "spin calls") { start(2, spin_on_x); }

CASE(polling_under_a_lock_misses_its_value, "spin calls") {
    start(2, add_in_two_sections);
    for (int seen = 0; seen != 2;)
        HOLDING(&first) seen = x;
}
