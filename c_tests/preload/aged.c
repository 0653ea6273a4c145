/* Process-shared objects stay with glibc however long they have been in use. The preload knows its
 * own objects by a tag, so none of glibc's counters may ever come to look like one. Billions of calls
 * would take too long, so these tests set the counters as the calls would have left them. */
#include "pthreads.h"

enum { TURNS = 40 };

static pthread_mutex_t mutex;
static int turn;

static void take_turns(int id, void *cond) {
    OK(pthread_mutex_lock(&mutex));
    for (int i = 0; i < TURNS; i++) {
        while (turn != id)
            OK(pthread_cond_wait(cond, &mutex));
        turn = !id;
        OK(pthread_cond_signal(cond));
    }
    OK(pthread_mutex_unlock(&mutex));
}

union cond {
    pthread_cond_t cond;
    uint32_t words[sizeof(pthread_cond_t) / 4];
    struct {
        uint64_t waits_doubled, first_of_group;
    };
};

/* Takes a condition through its wait number `count`, and some on either side. */
static void wait_past(uint64_t count) {
    /* Where the process-shared flag is before glibc 2.41, and from then on, backports included. */
    enum { OLD_FLAGS = 9, NEW_FLAGS = 7, NEW_SIGNALS = 8 };
    const uint64_t start = count - TURNS / 2;
    union cond aged;
    init_cond(&aged.cond, CLOCK_REALTIME, SHARED);
    aged.waits_doubled = 2 * start;
    if (aged.words[NEW_FLAGS] == 1) {
        aged.first_of_group = start;
        aged.words[NEW_SIGNALS] = aged.words[NEW_SIGNALS + 1] = (uint32_t)start;
    } else {
        CHECK_EQ(aged.words[OLD_FLAGS], 1);
        aged.first_of_group = 2 * start;
    }
    run_threads(2, take_turns, &aged.cond);
    /* glibc has counted every wait, and each turn but the first two needs one. */
    CHECK(aged.waits_doubled / 2 >= start + 2 * TURNS - 2);
    OK(pthread_cond_destroy(&aged.cond));
}

TEST_EACH(aged_shared_condition_stays_with_glibc, PRIVATE, SHARED) {
    init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, n);
    wait_past(UINT64_C(1) << 31);
    wait_past(UINT64_C(1) << 32);
    /* Under the preload, the tag is the one word of a private condition that is not zero. */
    union cond tagged;
    init_cond(&tagged.cond, CLOCK_REALTIME, PRIVATE);
    for (int i = 0; i < COUNT_OF(tagged.words); i++) {
        if (tagged.words[i] > TURNS) {
            wait_past(tagged.words[i]);
            wait_past(tagged.words[i] / 2);
        }
    }
}

/* glibc's own struct, which is in none of its headers. */
union barrier {
    pthread_barrier_t barrier;
    struct {
        uint32_t arrived, released, count, is_shared, left;
    };
};

enum { TEAM = 3 };

static void meet(int id, void *barrier) {
    (void)id;
    for (int i = 0; i < TURNS; i++) {
        int result = pthread_barrier_wait(barrier);
        CHECK(result == 0 || result == PTHREAD_BARRIER_SERIAL_THREAD);
    }
}

/* The preload's barriers have a first word of 3 * 2^30 or more. */
TEST(aged_shared_barrier_counts_from_zero_again_before_its_top_bit) {
    union barrier aged;
    init_barrier(&aged.barrier, TEAM, SHARED);
    run_threads(TEAM, meet, &aged.barrier);
    CHECK_EQ(aged.count, TEAM);
    CHECK_EQ(aged.arrived, TEAM * TURNS);
    CHECK_EQ(aged.left, TEAM * TURNS);
    aged.arrived = aged.released = aged.left = (INT32_MAX / TEAM - TURNS / 2) * TEAM;
    run_threads(TEAM, meet, &aged.barrier);
    CHECK_EQ(aged.arrived, TEAM * TURNS / 2);
    OK(pthread_barrier_destroy(&aged.barrier));
}

static void read_or_write(int id, void *rwlock) {
    for (int i = 0; i < TURNS; i++) {
        OK((id + i) % 2 ? pthread_rwlock_rdlock(rwlock) : pthread_rwlock_wrlock(rwlock));
        CHECK_EQ(((pthread_rwlock_t *)rwlock)->__data.__pad2, 0);
        sleep_us(20);
        OK(pthread_rwlock_unlock(rwlock));
    }
}

TEST_EACH(aged_shared_rwlock_has_nothing_in_the_place_of_the_tag, PTHREAD_RWLOCK_PREFER_READER_NP,
          PTHREAD_RWLOCK_PREFER_WRITER_NP, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP) {
    pthread_rwlock_t rwlock;
    init_rwlock(&rwlock, n, SHARED);
    run_threads(4, read_or_write, &rwlock);
    OK(pthread_rwlock_destroy(&rwlock));
}
