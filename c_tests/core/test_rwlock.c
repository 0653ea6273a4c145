/* Who gets the rwlock, and when; with the errors of the textbook's version. */
#include "core.h"

static any_lock_t any;
static mylib_rwlock_t *const lock = &any.rwlock;

static bool stranger_can_read(void) { return stranger_can_take(&kinds[READ], &any); }
static bool stranger_can_write(void) { return stranger_can_take(&kinds[WRITE], &any); }
static bool is_free(void) { return stranger_can_read() && stranger_can_write(); }

static int writes;

static void write_once(void *unused) {
    (void)unused;
    mylib_rwlock_wlock(lock);
    writes++;
    mylib_rwlock_unlock(lock);
}

static void read_once(void *writes_seen) {
    mylib_rwlock_rlock(lock);
    *(int *)writes_seen = writes;
    mylib_rwlock_unlock(lock);
}

TEST_EACH(readers_and_writers_exclude_each_other, 1, 2, 7, 300) {
    read_and_write(lock, n, 2);
    read_and_write(lock, n, 50);
    heat(lock);
    read_and_write(lock, n, 5000);
    CHECK(is_free());
}

static pthread_barrier_t all_inside;

static void read_together(void *unused) {
    (void)unused;
    mylib_rwlock_rlock(lock);
    pthread_barrier_wait(&all_inside);
    mylib_rwlock_unlock(lock);
}

/* The textbook's unlock wakes readers only while readers are active, so these never wake. */
TEST_EACH(all_readers_behind_a_writer_get_in_together, 1, 2, 7, 300) {
    test_thread_t *readers[n];
    pthread_barrier_init(&all_inside, NULL, (unsigned)n);
    mylib_rwlock_wlock(lock);
    for (int i = 0; i < n; i++)
        readers[i] = spawn(read_together, NULL);
    for (int i = 0; i < n; i++)
        wait_until_asleep(readers[i]);
    mylib_rwlock_unlock(lock);
    for (int i = 0; i < n; i++)
        join(readers[i]);
    CHECK(is_free());
}

/* The textbook uncounts a writer that never waited, and so loses sight of the next one. */
TEST_READS(a_waiting_writer_holds_back_new_readers) {
    for (int i = 0; i < 3; i++)
        write_once(NULL);
    kind->lock(&any, NULL);
    CHECK(stranger_can_read());
    test_thread_t *writer = spawn_blocked(write_once, NULL);
    CHECK(!stranger_can_read());
    int writes_seen;
    test_thread_t *reader = spawn_blocked(read_once, &writes_seen);
    mylib_rwlock_unlock(lock);
    join(writer);
    join(reader);
    CHECK_EQ(writes_seen, 4);
}

/* The textbook counts a writer once for each wake-up, and then shuts readers out for ever. */
TEST_EACH(writers_that_were_woken_in_vain_leave_no_trace, 1, 2, 7) {
    test_thread_t *writers[n];
    mylib_rwlock_rlock(lock);
    for (int i = 0; i < n; i++)
        writers[i] = spawn_blocked(write_once, NULL);
    for (int i = 0; i < 3 * n; i++) {
        interrupt(writers[i % n]);
        wait_until_asleep(writers[i % n]);
    }
    mylib_rwlock_unlock(lock);
    for (int i = 0; i < n; i++)
        join(writers[i]);
    CHECK_EQ(writes, n);
    CHECK(is_free());
}

static void take_read_lock(void *which) { mylib_rwlock_rlock(which); }

TEST_EACH(a_new_lock_has_none_of_the_readers_of_an_old_one_in_its_place, 0, 1) {
    heat(lock);
    if (n == 0)
        mylib_rwlock_rlock(lock);
    else
        join(spawn(take_read_lock, lock));
    *lock = (mylib_rwlock_t)MYLIB_RWLOCK_INITIALIZER;
    int writes_seen;
    write_once(NULL);
    read_once(&writes_seen);
    CHECK(is_free());
    heat(lock);
    CHECK(is_free());
}

/* `n` writers wait, the first behind a writer or a reader, and then a reader comes. */
TEST_EACH(a_reader_goes_after_the_writers_that_slept_before_it, 1, 2, 5) {
    for (int holder = WRITE; holder <= HOT_READ; holder++) {
        test_thread_t *writers[n];
        int writes_seen, before = writes;
        kinds[holder].lock(&any, NULL);
        struct timespec first_look = deadline_in_us(CLOCK_MONOTONIC, 300000);
        for (int i = 0; i < n; i++)
            writers[i] = spawn_blocked(write_once, NULL);
        test_thread_t *reader = spawn_blocked(read_once, &writes_seen);
        mylib_rwlock_unlock(lock);
        join(reader);
        for (int i = 0; i < n; i++)
            join(writers[i]);
        /* The header's exception, which a loaded machine can reach. */
        if (holder == WRITE || !has_passed(CLOCK_MONOTONIC, first_look))
            CHECK_EQ(writes_seen, before + n);
    }
}

TEST(a_thread_that_has_never_read_stays_behind_a_writer_however_long_that_waits) {
    int writes_seen;
    mylib_rwlock_rlock(lock);
    test_thread_t *writer = spawn_blocked(write_once, NULL);
    test_thread_t *reader = spawn_blocked(read_once, &writes_seen);
    sleep_us(1300000);
    mylib_rwlock_unlock(lock);
    join(writer);
    join(reader);
    CHECK_EQ(writes_seen, 1);
}

static void read_under_another_read_lock(void *writes_seen) {
    mylib_rwlock_t other = MYLIB_RWLOCK_INITIALIZER;
    mylib_rwlock_rlock(&other);
    read_once(writes_seen);
    mylib_rwlock_unlock(&other);
}

TEST(holding_a_read_lock_does_not_let_one_past_an_active_writer) {
    int writes_seen;
    mylib_rwlock_wlock(lock);
    test_thread_t *reader = spawn_blocked(read_under_another_read_lock, &writes_seen);
    writes++;
    mylib_rwlock_unlock(lock);
    join(reader);
    CHECK_EQ(writes_seen, 1);
}

TEST_READS(unlocking_a_free_lock_changes_nothing) {
    for (int round = 0; round < 2; round++) {
        mylib_rwlock_unlock(lock);
        mylib_rwlock_unlock(lock);
        CHECK(is_free());
        kind->lock(&any, NULL);
        CHECK(!stranger_can_write());
        mylib_rwlock_unlock(lock);
    }
    CHECK(is_free());
}

TEST(unlocking_a_free_hot_lock_loses_no_later_reader) {
    heat(lock);
    mylib_rwlock_unlock(lock);
    mylib_rwlock_rlock(lock);
    CHECK(!stranger_can_write());
    mylib_rwlock_unlock(lock);
    CHECK(is_free());
}

static void give_up_writing(void *unused) {
    (void)unused;
    struct timespec deadline = deadline_in_us(CLOCK_REALTIME, 40000);
    CHECK_EQ(mylib_rwlock_timedwlock(lock, &deadline), ETIMEDOUT);
}

TEST_READS(a_writer_that_times_out_lets_in_the_readers_behind_it) {
    kind->lock(&any, NULL);
    test_thread_t *writer = spawn(give_up_writing, NULL);
    WAIT_UNTIL(!stranger_can_read() || has_finished(writer));
    int writes_seen[2];
    test_thread_t *readers[] = {spawn(read_once, &writes_seen[0]),
                                spawn(read_once, &writes_seen[1])};
    join(writer);
    join(readers[0]);
    join(readers[1]);
    CHECK(!stranger_can_write());
    mylib_rwlock_unlock(lock);
    CHECK(is_free());
}

TEST_READS(a_writer_that_times_out_leaves_the_other_writer_its_preference) {
    kind->lock(&any, NULL);
    test_thread_t *impatient = spawn(give_up_writing, NULL);
    test_thread_t *patient = spawn_blocked(write_once, NULL);
    join(impatient);
    wait_until_asleep(patient);
    CHECK(!stranger_can_read());
    mylib_rwlock_unlock(lock);
    join(patient);
}

static atomic_bool hogs_may_stop;
static atomic_int hog_passages;

/* Holds the lock nearly all the time, and asks for it again the moment it has let go. */
static void hog(void *arg) {
    const struct kind *kind = arg;
    while (!hogs_may_stop) {
        kind->lock(&any, NULL);
        hog_passages++;
        sleep_us(500);
        kind->unlock(&any, NULL);
    }
}

/* A starved victim never returns, which the watchdog reports. */
static void get_past_hogs(int victim, int hog_kind, int count) {
    test_thread_t *hogs[count];
    for (int i = 0; i < count; i++)
        hogs[i] = spawn(hog, (void *)&kinds[hog_kind]);
    for (int i = 0; i < 5; i++) {
        int before = hog_passages;
        WAIT_UNTIL(hog_passages > before + count);
        kinds[victim].lock(&any, NULL);
        kinds[victim].unlock(&any, NULL);
    }
    hogs_may_stop = true;
    for (int i = 0; i < count; i++)
        join(hogs[i]);
    CHECK(is_free());
}

TEST_EACH(readers_cannot_starve_a_writer, 1, 2, 7, 100) { get_past_hogs(WRITE, READ, n); }
TEST_EACH(writers_cannot_starve_a_reader, 1, 2, 7) { get_past_hogs(READ, WRITE, n); }
TEST_EACH(writers_cannot_starve_a_writer, 1, 2, 7) { get_past_hogs(WRITE, WRITE, n); }

TEST_READS(one_thread_may_read_a_lock_very_many_times_over) {
    enum { DEPTH = 100000 };
    kind->lock(&any, NULL);
    for (int i = 0; i < DEPTH; i++)
        mylib_rwlock_rlock(lock);
    for (int i = 0; i < DEPTH; i++)
        mylib_rwlock_unlock(lock);
    CHECK(!stranger_can_write());
    mylib_rwlock_unlock(lock);
    CHECK(is_free());
}

TEST(one_thread_may_hold_many_read_locks_and_release_them_in_any_order) {
    enum { LOCKS = 5000, HOT_PERIOD = 50, STRIDE = 1237 /* coprime to LOCKS */ };
    static mylib_rwlock_t locks[LOCKS];
    for (int i = 0; i < LOCKS; i += HOT_PERIOD)
        heat(&locks[i]);
    counting_calls = true;
    for (int i = 0; i < LOCKS; i++)
        mylib_rwlock_rlock(&locks[i]);
    for (int i = 0; i < LOCKS; i++) {
        mylib_rwlock_t *next = &locks[i * STRIDE % LOCKS];
        CHECK_EQ(mylib_rwlock_trywlock(next), EBUSY);
        mylib_rwlock_unlock(next);
        CHECK_EQ(mylib_rwlock_trywlock(next), 0);
        mylib_rwlock_unlock(next);
    }
    CHECK_EQ(allocations, 0);
}
