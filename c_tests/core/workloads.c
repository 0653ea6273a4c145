/* Workloads that fail if a lock lets two owners in, or a barrier lets a thread out early. */
#include "core.h"

#include <stdlib.h>

enum {
    /* Passages through a lock, and arrivals at a barrier, summed over the threads. Small, since
     * on a busy machine each may cost a context switch. */
    PASSAGES = 6000,
    ARRIVALS = 2000,
    /* Holders give up the CPU this often, so that others find the lock taken even on one core. */
    PAUSE_PERIOD = 256,
};

struct contest {
    const struct kind *kind;
    any_lock_t *lock;
    mylib_rwlock_t *rwlock;
    int rounds, write_period;
    atomic_int readers, writers;
    atomic_long expected;
    /* Guarded by the lock alone. */
    volatile long count;
};

static void sometimes_pause(uint64_t *seed) {
    if (random_below(seed, PAUSE_PERIOD) == 0)
        sleep_us(1);
}

static void write_section(struct contest *contest, uint64_t *seed) {
    CHECK_EQ(contest->writers++, 0);
    long count = contest->count;
    sometimes_pause(seed);
    CHECK_EQ(contest->readers, 0);
    contest->count = count + 1;
    contest->expected++;
    contest->writers--;
}

static void read_section(struct contest *contest, uint64_t *seed) {
    contest->readers++;
    long count = contest->count;
    sometimes_pause(seed);
    CHECK_EQ(contest->writers, 0);
    CHECK_EQ(contest->count, count);
    contest->readers--;
}

static void be_contender(int id, void *arg) {
    struct contest *contest = arg;
    uint64_t seed = (uint64_t)id;
    for (int round = 0; round < contest->rounds; round++) {
        mylib_mcs_node_t node;
        memset(&node, 0xa5, sizeof node);
        if (round % 4 != 0 || contest->kind->trylock(contest->lock, &node) != 0)
            contest->kind->lock(contest->lock, &node);
        write_section(contest, &seed);
        contest->kind->unlock(contest->lock, &node);
    }
}

void contend(const struct kind *kind, any_lock_t *lock, int threads) {
    struct contest contest = {.kind = kind, .lock = lock, .rounds = PASSAGES / threads};
    run_threads(threads, be_contender, &contest);
    CHECK_EQ(contest.count, contest.rounds * threads);
}

static void be_reader_and_writer(int id, void *arg) {
    struct contest *contest = arg;
    uint64_t seed = (uint64_t)id;
    for (int round = 0; round < contest->rounds; round++) {
        bool try = round % 4 == 0;
        if (random_below(&seed, (uint32_t)contest->write_period) == 0) {
            if (!try || mylib_rwlock_trywlock(contest->rwlock) != 0)
                mylib_rwlock_wlock(contest->rwlock);
            write_section(contest, &seed);
        } else {
            if (!try || mylib_rwlock_tryrlock(contest->rwlock) != 0)
                mylib_rwlock_rlock(contest->rwlock);
            read_section(contest, &seed);
        }
        mylib_rwlock_unlock(contest->rwlock);
    }
}

void read_and_write(mylib_rwlock_t *lock, int threads, int write_period) {
    /* Where writes are rare it takes more passages to see some. */
    int passages = PASSAGES + 10 * write_period;
    struct contest contest = {
        .rwlock = lock, .rounds = passages / threads, .write_period = write_period};
    run_threads(threads, be_reader_and_writer, &contest);
    CHECK(contest.expected > 0);
    CHECK_EQ(contest.count, contest.expected);
}

static void wait_central(struct mylib_barrier_node *barrier, int count, int id) {
    (void)id;
    mylib_barrier((mylib_barrier_t *)barrier, count);
}

const struct barrier_kind barrier_kinds[BARRIER_KINDS] = {
    [CENTRAL] = {"barrier", wait_central},
    [TREE] = {"logbarrier", mylib_logbarrier},
};

struct phases {
    const struct barrier_kind *kind;
    struct mylib_barrier_node *barrier;
    int threads, episodes;
    /* Plain memory, ordered by the barrier alone: each thread's mark in even and odd episodes. */
    volatile int (*marks)[2];
};

static void go_through_phases(int id, void *arg) {
    const struct phases *phases = arg;
    for (int episode = 1; episode <= phases->episodes; episode++) {
        phases->marks[id][episode % 2] = episode;
        phases->kind->wait(phases->barrier, phases->threads, id);
        for (int peer = 0; peer < phases->threads; peer++)
            CHECK_EQ(phases->marks[peer][episode % 2], episode);
    }
}

void run_phases(const struct barrier_kind *kind, struct mylib_barrier_node *barrier, int threads) {
    void *marks = calloc((size_t)threads, sizeof(int[2]));
    CHECK(marks);
    struct phases phases = {kind, barrier, threads, 3 + ARRIVALS / (threads + 10), marks};
    run_threads(threads, go_through_phases, &phases);
    free(marks);
}

void use_everything(void) {
    enum { THREADS = 3 };
    for (int i = 0; i < WAITS; i++)
        play(&waits[i], NULL);
    for (int i = 0; i < EXCLUSIVE_KINDS; i++)
        contend(&kinds[i], &(any_lock_t){0}, THREADS);
    mylib_rwlock_t lock = MYLIB_RWLOCK_INITIALIZER;
    heat(&lock);
    read_and_write(&lock, THREADS, 1000);
    for (int i = 0; i < BARRIER_KINDS; i++)
        run_phases(&barrier_kinds[i], (mylog_logbarrier_t)MYLIB_LOGBARRIER_INITIALIZER, THREADS);
}
