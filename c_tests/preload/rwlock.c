#include "pthreads.h"

#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#define EVERY_KIND                                                                                 \
    PTHREAD_RWLOCK_PREFER_READER_NP, PTHREAD_RWLOCK_PREFER_WRITER_NP,                              \
        PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP

static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;

/* Enough reads in a row for the preload's lock to move its readers into their slots. */
static void read_for_a_while(void) {
    for (int i = 0; i < 20000; i++)
        read_and_unlock(&lock);
}

static int try_to_read(pthread_rwlock_t *rwlock) {
    int result = pthread_rwlock_tryrdlock(rwlock);
    return result ? result : pthread_rwlock_unlock(rwlock);
}

TEST_EACH(rwlock_admits_readers_past_a_waiting_writer, -1, PTHREAD_RWLOCK_PREFER_READER_NP,
          PTHREAD_RWLOCK_PREFER_WRITER_NP) {
    if (n >= 0)
        init_rwlock(&lock, n, PRIVATE);
    read_for_a_while();
    OK(pthread_rwlock_rdlock(&lock));
    test_thread_t *writer = spawn_blocked(write_and_unlock, &lock);
    read_and_unlock(&lock);
    join(spawn(read_and_unlock, &lock));
    OK(ELSEWHERE(try_to_read, &lock));
    CHECK(!has_finished(writer));
    OK(pthread_rwlock_unlock(&lock));
    join(writer);
}

TEST_EACH(rwlock_nonrecursive_holds_readers_back, 0, 1) {
    if (n)
        lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    else
        init_rwlock(&lock, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP, PRIVATE);
    OK(pthread_rwlock_rdlock(&lock));
    test_thread_t *writer = spawn_blocked(write_and_unlock, &lock);
    CHECK_EQ(pthread_rwlock_tryrdlock(&lock), EBUSY);
    CHECK_EQ(ELSEWHERE(try_to_read, &lock), EBUSY);
    test_thread_t *reader = spawn_blocked(read_and_unlock, &lock);
    OK(pthread_rwlock_unlock(&lock));
    join(writer);
    join(reader);
}

static char admitted[8];
static atomic_int admissions;

static void enter_and_note(void *letter) {
    const char role = *(char *)letter;
    OK(role == 'r' ? pthread_rwlock_rdlock(&lock) : pthread_rwlock_wrlock(&lock));
    admitted[admissions++] = role;
    OK(pthread_rwlock_unlock(&lock));
}

TEST_EACH(rwlock_kind_decides_whether_readers_or_writers_follow_a_writer, EVERY_KIND) {
    static char arrivals[][5] = {"wwrw", "rwww", "wwwr"};
    const char *expected = n == PTHREAD_RWLOCK_PREFER_READER_NP ? "rwww" : "wwwr";
    init_rwlock(&lock, n, PRIVATE);
    for (int round = 0; round < COUNT_OF(arrivals); round++) {
        test_thread_t *threads[4];
        admissions = 0;
        OK(pthread_rwlock_wrlock(&lock));
        for (int i = 0; i < COUNT_OF(threads); i++)
            threads[i] = spawn_blocked(enter_and_note, &arrivals[round][i]);
        OK(pthread_rwlock_unlock(&lock));
        for (int i = 0; i < COUNT_OF(threads); i++)
            join(threads[i]);
        if (strcmp(admitted, expected) != 0)
            FAIL("%s were admitted as %s", arrivals[round], admitted);
    }
}

TEST_EACH(rwlock_writer_that_locks_again_is_told, EVERY_KIND) {
    init_rwlock(&lock, n, PRIVATE);
    OK(n == 0 ? pthread_rwlock_wrlock(&lock) : pthread_rwlock_trywrlock(&lock));
    CHECK_EQ(pthread_rwlock_wrlock(&lock), EDEADLK);
    CHECK_EQ(pthread_rwlock_rdlock(&lock), EDEADLK);
    CHECK_EQ(pthread_rwlock_timedwrlock(&lock, IN_US(CLOCK_REALTIME, NEVER)), EDEADLK);
    CHECK_EQ(pthread_rwlock_timedrdlock(&lock, IN_US(CLOCK_REALTIME, NEVER)), EDEADLK);
    CHECK_EQ(pthread_rwlock_trywrlock(&lock), EBUSY);
    CHECK_EQ(pthread_rwlock_tryrdlock(&lock), EBUSY);
    OK(pthread_rwlock_unlock(&lock));
    read_and_unlock(&lock);
    write_and_unlock(&lock);
    OK(pthread_rwlock_destroy(&lock));
}

static void time_out_in_every_way(void *unused) {
    (void)unused;
    CHECK_EQ(pthread_rwlock_timedrdlock(&lock, IN_US(CLOCK_REALTIME, SOON)), ETIMEDOUT);
    CHECK_EQ(pthread_rwlock_timedwrlock(&lock, &(struct timespec){.tv_sec = -1}), ETIMEDOUT);
    for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
        struct timespec deadline = deadline_in_us(clock, SOON);
        CHECK_EQ(pthread_rwlock_clockrdlock(&lock, clock, &deadline), ETIMEDOUT);
        CHECK(has_passed(clock, deadline));
        deadline = deadline_in_us(clock, SOON);
        CHECK_EQ(pthread_rwlock_clockwrlock(&lock, clock, &deadline), ETIMEDOUT);
        CHECK(has_passed(clock, deadline));
    }
}

TEST(rwlock_refuses_a_bad_deadline_even_when_free) {
    CHECK_EQ(pthread_rwlock_timedrdlock(&lock, &BAD_TIME), EINVAL);
    CHECK_EQ(pthread_rwlock_timedwrlock(&lock, &BAD_TIME), EINVAL);
    CHECK_EQ(pthread_rwlock_clockrdlock(&lock, CLOCK_BOOTTIME, &(struct timespec){0}), EINVAL);
    CHECK_EQ(pthread_rwlock_clockwrlock(&lock, CLOCK_BOOTTIME, &(struct timespec){0}), EINVAL);
}

TEST_EACH(rwlock_times_out_only_if_it_would_block, EVERY_KIND) {
    init_rwlock(&lock, n, PRIVATE);
    read_for_a_while();
    OK(pthread_rwlock_timedwrlock(&lock, &(struct timespec){0}));
    join(spawn(time_out_in_every_way, NULL));
    OK(pthread_rwlock_unlock(&lock));
    OK(pthread_rwlock_timedrdlock(&lock, &(struct timespec){0}));
    CHECK_EQ(pthread_rwlock_trywrlock(&lock), EBUSY);
}

TEST(rwlock_read_lock_may_be_released_elsewhere) {
    read_for_a_while();
    OK(pthread_rwlock_rdlock(&lock));
    OK(ELSEWHERE(pthread_rwlock_unlock, &lock));
    write_and_unlock(&lock);
}

TEST(rwlock_init_forgets_the_old_readers) {
    read_for_a_while();
    OK(pthread_rwlock_rdlock(&lock));
    OK(pthread_rwlock_init(&lock, NULL));
    read_for_a_while();
    OK(pthread_rwlock_trywrlock(&lock));
}

static void give_up_writing(void *unused) {
    (void)unused;
    CHECK_EQ(pthread_rwlock_timedwrlock(&lock, IN_US(CLOCK_REALTIME, 10 * SOON)), ETIMEDOUT);
}

/* glibc bug 23861. */
TEST(rwlock_preferred_writer_that_gives_up_leaves_no_reader_asleep) {
    init_rwlock(&lock, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP, PRIVATE);
    OK(pthread_rwlock_rdlock(&lock));
    test_thread_t *writer = spawn(give_up_writing, NULL);
    sleep_us(SOON);
    join(spawn(read_and_unlock, &lock));
    join(writer);
}

static long halves[2];

static void mix_tries_and_waits(int id, void *unused) {
    (void)unused;
    uint64_t seed = (uint64_t)id;
    for (int round = 0; round < 5000; round++) {
        bool writes = random_below(&seed, 8) == 0;
        if (id % 2 == 0)
            OK(writes ? pthread_rwlock_wrlock(&lock) : pthread_rwlock_rdlock(&lock));
        else if (writes ? pthread_rwlock_trywrlock(&lock) : pthread_rwlock_tryrdlock(&lock))
            continue;
        CHECK_EQ(halves[0], halves[1]);
        if (writes)
            halves[0]++;
        if (round % 128 == 0)
            sleep_us(10);
        if (writes)
            halves[1]++;
        OK(pthread_rwlock_unlock(&lock));
    }
}

/* glibc bug 23844. */
TEST_EACH(rwlock_excludes_and_tries_leave_nobody_asleep, EVERY_KIND) {
    init_rwlock(&lock, n, PRIVATE);
    run_threads(6, mix_tries_and_waits, NULL);
    CHECK(halves[0] > 0);
    OK(pthread_rwlock_trywrlock(&lock));
}

static struct {
    pthread_rwlock_t lock;
    pthread_cond_t cond;
    int writes;
} fresh[20000];

static void use_each(int id, void *unused) {
    (void)id, (void)unused;
    for (int i = 0; i < COUNT_OF(fresh); i++) {
        OK(pthread_cond_signal(&fresh[i].cond));
        OK(pthread_rwlock_wrlock(&fresh[i].lock));
        fresh[i].writes++;
        OK(pthread_rwlock_unlock(&fresh[i].lock));
    }
}

TEST(rwlock_and_cond_bear_a_race_for_their_first_use) {
    run_threads(4, use_each, NULL);
    for (int i = 0; i < COUNT_OF(fresh); i++)
        CHECK_EQ(fresh[i].writes, 4);
}

TEST_EACH(rwlock_shows_its_writer_to_debuggers, EVERY_KIND) {
    init_rwlock(&lock, n, PRIVATE);
    read_for_a_while();
    OK(pthread_rwlock_wrlock(&lock));
    CHECK_EQ(lock.__data.__cur_writer, syscall(SYS_gettid));
    OK(pthread_rwlock_unlock(&lock));
    CHECK_EQ(lock.__data.__cur_writer, 0);
}

static void read_and_count_sleeps(void *sleeps) {
    struct rusage usage;
    read_and_unlock(&lock);
    OK(getrusage(RUSAGE_THREAD, &usage));
    *(long *)sleeps = usage.ru_nvcsw;
}

enum { TIME_OUTS = 100 };

static void time_out_often(void *unused) {
    (void)unused;
    for (int i = 0; i < TIME_OUTS; i++)
        CHECK_EQ(pthread_rwlock_timedwrlock(&lock, IN_US(CLOCK_REALTIME, 200)), ETIMEDOUT);
}

TEST_EACH(rwlock_writer_that_times_out_wakes_no_reader_in_vain, EVERY_KIND) {
    long sleeps;
    init_rwlock(&lock, n, PRIVATE);
    OK(pthread_rwlock_wrlock(&lock));
    test_thread_t *reader = spawn_blocked(read_and_count_sleeps, &sleeps);
    join(spawn(time_out_often, NULL));
    OK(pthread_rwlock_unlock(&lock));
    join(reader);
    /* An emulator, or a checking tool, adds a few of its own. */
    CHECK(sleeps < TIME_OUTS / 2);
}

static int writes_so_far, writes_seen;

static void write_twice(void *unused) {
    (void)unused;
    for (int i = 0; i < 2; i++) {
        OK(pthread_rwlock_wrlock(&lock));
        writes_so_far++;
        sleep_us(50000);
        OK(pthread_rwlock_unlock(&lock));
    }
}

static void note_the_writes(void *unused) {
    (void)unused;
    OK(pthread_rwlock_rdlock(&lock));
    writes_seen = writes_so_far;
    OK(pthread_rwlock_unlock(&lock));
}

TEST(rwlock_reader_that_comes_as_a_writer_wakes_goes_before_its_next_write) {
    OK(pthread_rwlock_rdlock(&lock));
    test_thread_t *writer = spawn_blocked(write_twice, NULL);
    freeze(writer);
    OK(pthread_rwlock_unlock(&lock));
    test_thread_t *reader = spawn(note_the_writes, NULL);
    falls_asleep(reader);
    thaw();
    join(reader);
    join(writer);
    CHECK(writes_seen < 2);
}
