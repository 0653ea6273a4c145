/* From reader to writer, and back. */
#include "core.h"

static any_lock_t any;
static mylib_rwlock_t *const lock = &any.rwlock;
/* Guarded by the lock. */
static volatile int value;

static void check_admits(bool readers, bool writers) {
    CHECK_EQ(stranger_can_take(&kinds[READ], &any), readers);
    CHECK_EQ(stranger_can_take(&kinds[WRITE], &any), writers);
}

static void add_ten(void *unused) {
    (void)unused;
    mylib_rwlock_wlock(lock);
    value += 10;
    mylib_rwlock_unlock(lock);
}

static void take_read_lock(void *unused) { (void)unused, mylib_rwlock_rlock(lock); }
static void release(void *unused) { (void)unused, mylib_rwlock_unlock(lock); }

TEST_READS(the_only_reader_becomes_the_writer_and_a_reader_again) {
    for (int round = 0; round < 3; round++) {
        kind->lock(&any, NULL);
        errno = EDOM;
        CHECK_EQ(mylib_rwlock_tryupgrade(lock), 0);
        CHECK_EQ(errno, EDOM);
        check_admits(false, false);
        mylib_rwlock_downgrade(lock);
        check_admits(true, false);
        mylib_rwlock_unlock(lock);
        check_admits(true, true);
    }
}

TEST_READS(an_upgrade_beside_any_other_read_lock_fails_and_keeps_its_own) {
    for (int is_own = 0; is_own < 2; is_own++) {
        kind->lock(&any, NULL);
        is_own ? take_read_lock(NULL) : (void)join(spawn(take_read_lock, NULL));
        CHECK_EQ(mylib_rwlock_tryupgrade(lock), EBUSY);
        check_admits(true, false);
        is_own ? release(NULL) : (void)join(spawn(release, NULL));
        check_admits(true, false);
        CHECK_EQ(mylib_rwlock_tryupgrade(lock), 0);
        mylib_rwlock_unlock(lock);
        check_admits(true, true);
    }
}

static void upgrade(void *unused) {
    (void)unused;
    CHECK_EQ(mylib_rwlock_tryupgrade(lock), 0);
}

TEST_READS(another_thread_may_upgrade_a_read_lock) {
    kind->lock(&any, NULL);
    join(spawn(upgrade, NULL));
    check_admits(false, false);
    mylib_rwlock_unlock(lock);
    check_admits(true, true);
    kind->lock(&any, NULL);
    check_admits(true, false);
    mylib_rwlock_unlock(lock);
    check_admits(true, true);
}

TEST_READS(no_waiting_writer_gets_between_the_changes) {
    kind->lock(&any, NULL);
    test_thread_t *writers[] = {spawn_blocked(add_ten, NULL), spawn_blocked(add_ten, NULL)};
    CHECK_EQ(mylib_rwlock_tryupgrade(lock), 0);
    CHECK_EQ(value++, 0);
    mylib_rwlock_downgrade(lock);
    wait_until_asleep(writers[0]);
    wait_until_asleep(writers[1]);
    /* The new read lock is the thread's own, so it may read again. */
    visit(&kinds[READ], &any);
    CHECK_EQ(value, 1);
    mylib_rwlock_unlock(lock);
    join(writers[0]);
    join(writers[1]);
    CHECK_EQ(value, 21);
}

TEST_READS(a_reader_whose_upgrade_failed_may_still_read_again) {
    kind->lock(&any, NULL);
    mylib_rwlock_rlock(lock);
    test_thread_t *writer = spawn_blocked(add_ten, NULL);
    CHECK_EQ(mylib_rwlock_tryupgrade(lock), EBUSY);
    mylib_rwlock_unlock(lock);
    visit(&kinds[READ], &any);
    CHECK_EQ(value, 0);
    mylib_rwlock_unlock(lock);
    join(writer);
}

TEST_EACH(a_downgrade_lets_in_the_readers_that_were_waiting, 1, 7) {
    test_thread_t *readers[n];
    mylib_rwlock_wlock(lock);
    for (int i = 0; i < n; i++)
        readers[i] = spawn_visitor(&kinds[READ], &any);
    mylib_rwlock_downgrade(lock);
    for (int i = 0; i < n; i++)
        join(readers[i]);
    check_admits(true, false);
}

enum { ROUNDS = 2000 };

/* Adds to what it read under the read lock, and finds the sum still there after the downgrade. */
static void add_to_what_was_read(int id, void *unused) {
    (void)unused;
    for (int round = 0; round < ROUNDS; round++) {
        for (int reads = 0; reads < (round % 200 == id ? 2000 : 0); reads++)
            visit(&kinds[READ], &any);
        mylib_rwlock_rlock(lock);
        int seen = value;
        if (mylib_rwlock_tryupgrade(lock) != 0) {
            CHECK_EQ(value, seen);
            mylib_rwlock_unlock(lock);
            mylib_rwlock_wlock(lock);
            seen = value;
        }
        value = seen + 1;
        mylib_rwlock_downgrade(lock);
        if (round % 100 == 0)
            sleep_us(1);
        CHECK_EQ(value, seen + 1);
        mylib_rwlock_unlock(lock);
    }
}

TEST_EACH(threads_that_upgrade_and_downgrade_lose_no_update, 1, 2, 7) {
    run_threads(n, add_to_what_was_read, NULL);
    CHECK_EQ(value, n * ROUNDS);
    check_admits(true, true);
}
