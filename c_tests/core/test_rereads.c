/* A thread that holds a read lock may take another while a writer waits, and others may not. */
#include "core.h"

static any_lock_t any;
static mylib_rwlock_t *const lock = &any.rwlock;

static bool is_free(void) {
    return stranger_can_take(&kinds[READ], &any) && stranger_can_take(&kinds[WRITE], &any);
}

static void write_once(void *unused) {
    (void)unused;
    visit(&kinds[WRITE], &any);
}

static void take_read_lock(void *which) { mylib_rwlock_rlock(which); }

/* The caller holds one read lock, and gives it up. */
static void read_again_past_a_writer(void) {
    test_thread_t *writer = spawn_blocked(write_once, NULL);
    struct timespec past = {0, 0};
    mylib_rwlock_rlock(lock);
    CHECK_EQ(mylib_rwlock_tryrlock(lock), 0);
    CHECK_EQ(mylib_rwlock_timedrlock(lock, &past), 0);
    for (int held = 4; held > 0; held--) {
        wait_until_asleep(writer);
        mylib_rwlock_unlock(lock);
    }
    join(writer);
    CHECK(is_free());
}

TEST_READS(a_reader_may_read_again_while_a_writer_waits) {
    kind->lock(&any, NULL);
    read_again_past_a_writer();
}

TEST_READS(a_reader_may_read_again_after_other_unlocks) {
    mylib_rwlock_t other = MYLIB_RWLOCK_INITIALIZER;
    /* Neither a lock released for somebody else, nor a write lock, nor none at all may be taken
     * off this thread's account. */
    join(spawn(take_read_lock, &other));
    mylib_rwlock_unlock(&other);
    kind->lock(&any, NULL);
    mylib_rwlock_wlock(&other);
    mylib_rwlock_unlock(&other);
    mylib_rwlock_unlock(&other);
    read_again_past_a_writer();
}

TEST_READS(a_reader_may_read_again_after_releasing_for_another_thread) {
    mylib_rwlock_t other = MYLIB_RWLOCK_INITIALIZER;
    kind->lock(&any, NULL);
    join(spawn(take_read_lock, &other));
    mylib_rwlock_unlock(&other);
    read_again_past_a_writer();
}

static mylib_rwlock_t many[50];

TEST(a_reader_of_many_locks_may_read_again_after_releasing_for_another_thread) {
    mylib_rwlock_t other = MYLIB_RWLOCK_INITIALIZER;
    for (int i = 0; i < COUNT_OF(many); i++)
        mylib_rwlock_rlock(&many[i]);
    mylib_rwlock_rlock(lock);
    for (int i = 0; i < COUNT_OF(many); i++)
        mylib_rwlock_unlock(&many[i]);
    join(spawn(take_read_lock, &other));
    mylib_rwlock_unlock(&other);
    read_again_past_a_writer();
}

TEST_EACH(a_reader_may_read_again_whatever_it_holds_or_has_held, 8, 30, 31, 32, 33, 50) {
    for (int keeps = 0; keeps < 2; keeps++) {
        mylib_rwlock_rlock(lock);
        for (int i = 0; i < n; i++)
            mylib_rwlock_rlock(&many[i]);
        mylib_rwlock_unlock(lock);
        for (int i = 0; i < n && !keeps; i++)
            mylib_rwlock_unlock(&many[i]);
        mylib_rwlock_rlock(lock);
        read_again_past_a_writer();
    }
}

/* As the header says. */
enum { MOST_OTHER_READ_LOCKS = 31 };

TEST_READS(read_locks_elsewhere_or_in_the_past_take_nobody_past_a_writer) {
    for (int i = 0; i < COUNT_OF(many); i++)
        mylib_rwlock_rlock(&many[i]);
    for (int i = 0; i < COUNT_OF(many); i++)
        mylib_rwlock_unlock(&many[i]);
    for (int i = 0; i < MOST_OTHER_READ_LOCKS; i++)
        mylib_rwlock_rlock(&many[i]);
    visit(kind, &any);
    join(spawn(take_read_lock, lock));
    test_thread_t *writer = spawn_blocked(write_once, NULL);
    CHECK_EQ(mylib_rwlock_tryrlock(lock), EBUSY);
    mylib_rwlock_unlock(lock);
    join(writer);
}

/* The release removes this thread's own entry from its record, so it has to guess. */
TEST_READS(a_reader_may_read_again_after_releasing_the_same_lock_for_another_thread) {
    kind->lock(&any, NULL);
    join(spawn(take_read_lock, lock));
    mylib_rwlock_unlock(lock);
    test_thread_t *writer = spawn_blocked(write_once, NULL);
    visit(&kinds[READ], &any);
    CHECK(!has_finished(writer));
    mylib_rwlock_unlock(lock);
    join(writer);
}

static atomic_bool writer_is_done;
static atomic_int entries;

static void read_for_long(void *copy) {
    const struct kind *kind = &((const struct copy *)copy)->kinds[READ];
    while (!writer_is_done) {
        kind->lock(&any, NULL);
        entries++;
        sleep_us(400000);
        kind->unlock(&any, NULL);
    }
}

/* Their reads overlap, and each lasts for longer than their first guess takes. */
TEST(readers_that_have_to_guess_do_not_starve_a_writer) {
    struct copy copies[] = {{.kinds = kinds}, load_copy()};
    test_thread_t *first = spawn(read_for_long, &copies[0]);
    sleep_us(200000);
    test_thread_t *second = spawn(read_for_long, &copies[1]);
    WAIT_UNTIL(entries >= 2);
    write_once(NULL);
    writer_is_done = true;
    join(first);
    join(second);
}

static void serve_one_request(void *microseconds) {
    mylib_rwlock_t other = MYLIB_RWLOCK_INITIALIZER;
    mylib_rwlock_rlock(&other);
    mylib_rwlock_unlock(&other);
    mylib_rwlock_rlock(lock);
    entries++;
    sleep_us((intptr_t)microseconds);
    mylib_rwlock_unlock(lock);
}

/* One long read makes each new thread guess, and their reads overlap. */
TEST(a_stream_of_new_threads_that_guess_does_not_starve_a_writer) {
    test_thread_t *readers[400] = {spawn(serve_one_request, (void *)1500000)};
    WAIT_UNTIL(entries == 1);
    test_thread_t *writer = spawn_blocked(write_once, NULL);
    int count = 1;
    for (; !has_finished(writer); count++) {
        CHECK(count < COUNT_OF(readers));
        readers[count] = spawn(serve_one_request, (void *)200000);
        sleep_us(50000);
    }
    join(writer);
    while (count > 0)
        join(readers[--count]);
}

static void write_and_then_read_for_long(void *unused) {
    (void)unused;
    while (!entries) {
        mylib_rwlock_wlock(lock);
        mylib_rwlock_downgrade(lock);
        sleep_us(110000);
        mylib_rwlock_unlock(lock);
    }
}

static void enter_once(void *unused) {
    (void)unused;
    visit(&kinds[READ], &any);
    entries++;
}

/* The reader's first looks come too often for it to get to the head of the queue. */
TEST(writers_that_downgrade_for_long_do_not_starve_a_reader) {
    test_thread_t *writers[4];
    for (int i = 0; i < COUNT_OF(writers); i++)
        writers[i] = spawn_blocked(write_and_then_read_for_long, NULL);
    join(spawn(enter_once, NULL));
    for (int i = 0; i < COUNT_OF(writers); i++)
        join(writers[i]);
}
