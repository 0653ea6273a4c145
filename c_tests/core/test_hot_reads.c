/* The rwlock's mode in which a read writes nothing to the lock. */
#include "core.h"

#include <signal.h>

static any_lock_t *any;
static mylib_rwlock_t *lock;
static atomic_bool was_written;

static void note_write(int signal) {
    (void)signal;
    was_written = true;
    set_writable(any, sizeof *any, true);
}

/* Whether `body` gets by with the lock on a read-only page. */
static bool writes_nothing(void (*body)(void)) {
    was_written = false;
    signal(SIGSEGV, note_write);
    set_writable(any, sizeof *any, false);
    body();
    set_writable(any, sizeof *any, true);
    signal(SIGSEGV, SIG_DFL);
    return !was_written;
}

static void read_once(void) {
    mylib_rwlock_rlock(lock);
    mylib_rwlock_unlock(lock);
}

static void read_often(void) {
    for (int i = 0; i < 1000; i++) {
        read_once();
        CHECK_EQ(mylib_rwlock_tryrlock(lock), 0);
        mylib_rwlock_unlock(lock);
    }
}

static void write_once(void) {
    mylib_rwlock_wlock(lock);
    mylib_rwlock_unlock(lock);
}

static void make_hot_lock(void) {
    any = map(sizeof *any);
    lock = &any->rwlock;
    heat(lock);
    CHECK(writes_nothing(read_often));
}

static void heat_again(void) {
    do
        heat(lock);
    while (!writes_nothing(read_often));
}

static int team_size;

static void read_in_team(int id, void *unused) {
    (void)id, (void)unused;
    read_often();
}

static void run_team(void) { run_threads(team_size, read_in_team, NULL); }

TEST_EACH(reads_write_nothing_while_writes_are_rare, 1, 2, 7, 200) {
    make_hot_lock();
    team_size = n;
    CHECK(writes_nothing(run_team));
    CHECK(!writes_nothing(write_once));
    heat_again();
    CHECK(writes_nothing(run_team));
}

TEST(reads_write_nothing_after_thousands_of_threads_have_come_and_gone) {
    skip_if_emulated("it would take the emulator too long");
    make_hot_lock();
    team_size = 10;
    for (int i = 0; i < 250; i++)
        run_team();
    CHECK(writes_nothing(run_team));
}

static pthread_barrier_t meeting;

static void read_all_at_once(int id, void *unused) {
    (void)id, (void)unused;
    mylib_rwlock_rlock(lock);
    pthread_barrier_wait(&meeting);
    mylib_rwlock_unlock(lock);
}

static void run_crowd(void) {
    pthread_barrier_init(&meeting, NULL, (unsigned)team_size);
    run_threads(team_size, read_all_at_once, NULL);
    pthread_barrier_destroy(&meeting);
}

TEST(a_thousand_read_locks_on_one_cpu_write_nothing) {
    pin(0);
    make_hot_lock();
    team_size = 1000;
    CHECK(writes_nothing(run_crowd));
    CHECK_EQ(mylib_rwlock_trywlock(lock), 0);
}

static void read_and_exit(int id, void *unused) {
    (void)id, (void)unused;
    mylib_rwlock_rlock(lock);
}

static void heat_and_keep(void *which) {
    for (int i = 0; i < 3000; i++) {
        mylib_rwlock_rlock(which);
        mylib_rwlock_unlock(which);
    }
    mylib_rwlock_rlock(which);
}

/* Between them, so many locks use each of the CPU's slots. */
TEST(locks_that_other_threads_have_released_keep_no_slots) {
    static mylib_rwlock_t others[400];
    pin(0);
    for (int i = 0; i < COUNT_OF(others); i++) {
        join(spawn(heat_and_keep, &others[i]));
        mylib_rwlock_unlock(&others[i]);
    }
    make_hot_lock();
}

TEST(a_read_whose_slot_is_another_locks_is_counted) {
    static mylib_rwlock_t others[400];
    pin(0);
    make_hot_lock();
    for (int i = 0; i < COUNT_OF(others); i++)
        heat_and_keep(&others[i]);
    for (int i = 0; i < COUNT_OF(others); i++) {
        CHECK_EQ(mylib_rwlock_trywlock(&others[i]), EBUSY);
        mylib_rwlock_unlock(&others[i]);
        CHECK_EQ(mylib_rwlock_trywlock(&others[i]), 0);
    }
    CHECK(writes_nothing(read_often));
}

TEST_EACH(each_read_lock_left_by_an_exited_thread_counts, 1, 2, 7, 300) {
    make_hot_lock();
    run_threads(n, read_and_exit, NULL);
    for (int i = 1; i < n; i++)
        mylib_rwlock_unlock(lock);
    CHECK_EQ(mylib_rwlock_trywlock(lock), EBUSY);
    mylib_rwlock_unlock(lock);
    CHECK_EQ(mylib_rwlock_trywlock(lock), 0);
}

static void read_until_told(int id, void *unused) {
    (void)unused;
    mylib_rwlock_rlock(lock);
    pthread_barrier_wait(&meeting);
    if (id != 0)
        mylib_rwlock_unlock(lock);
    pthread_barrier_wait(&meeting);
    if (id == 0) {
        CHECK(!stranger_can_take(&kinds[WRITE], any));
        mylib_rwlock_unlock(lock);
    }
}

TEST(over_a_thousand_threads_may_read_at_once) {
    enum { READERS = 1100 };
    make_hot_lock();
    pthread_barrier_init(&meeting, NULL, READERS);
    run_threads(READERS, read_until_told, NULL);
    CHECK_EQ(mylib_rwlock_trywlock(lock), 0);
}

static void release(void *unused) {
    (void)unused;
    mylib_rwlock_unlock(lock);
}

TEST(a_read_lock_released_by_another_thread_does_not_haunt_its_address) {
    make_hot_lock();
    mylib_rwlock_rlock(lock);
    join(spawn(release, NULL));
    /* A new lock takes the old one's place. */
    memset(any, 0, sizeof *any);
    write_once();
    CHECK(stranger_can_take(&kinds[WRITE], any));
    heat_again();
    mylib_rwlock_rlock(lock);
    CHECK(!stranger_can_take(&kinds[WRITE], any));
    mylib_rwlock_unlock(lock);
    CHECK(stranger_can_take(&kinds[WRITE], any));
}

static void swap_read_locks(int id, void *unused) {
    (void)unused;
    for (int i = 0; i < 200; i++) {
        /* Thread 0 takes two, and each thread releases one. */
        if (id == 0) {
            mylib_rwlock_rlock(lock);
            mylib_rwlock_rlock(lock);
        }
        pthread_barrier_wait(&meeting);
        mylib_rwlock_unlock(lock);
        pthread_barrier_wait(&meeting);
        if (id == 0) {
            CHECK_EQ(mylib_rwlock_trywlock(lock), 0);
            mylib_rwlock_unlock(lock);
            heat(lock);
        }
    }
}

TEST(a_reader_and_a_stranger_may_release_at_the_same_time) {
    make_hot_lock();
    pthread_barrier_init(&meeting, NULL, 2);
    run_threads(2, swap_read_locks, NULL);
}

static bool is_holding;

/* It stands for another thread that shares the row, and changes the slot before each attempt. */
static void change_the_slot(void) {
    static int changes;
    if (!next_step_is_atomic() || changes++ >= 5)
        return;
    is_holding = !is_holding;
    (is_holding ? mylib_rwlock_rlock : mylib_rwlock_unlock)(lock);
}

static void read_against_a_rival(void) {
    start_stepping(change_the_slot);
    mylib_rwlock_rlock(lock);
    stop_stepping();
    mylib_rwlock_unlock(lock);
}

TEST(a_read_that_loses_the_race_for_its_slot_tries_again) {
    pin(0);
    make_hot_lock();
    CHECK(writes_nothing(read_against_a_rival));
    CHECK(is_holding);
}
