/* Both barriers: any count, changing counts, and the memory that the log barrier may touch. */
#include "core.h"

#include <semaphore.h>

enum { MAX_NODES = 256, MAX_THREADS = 300 };

static mylog_logbarrier_t shared;

TEST_EACH(the_barrier_holds_any_count, 1, 2, 3, 7, 8, 300) {
    mylib_barrier_t *barrier = map(sizeof *barrier);
    memset(barrier, 0xa5, sizeof *barrier);
    mylib_init_barrier(barrier);
    run_phases(&barrier_kinds[CENTRAL], (struct mylib_barrier_node *)barrier, n);
    mylib_barrier_destroy(barrier);
}

/* The textbook's log barrier hangs with 1, 3, 5, 6, 7 and 12 threads. */
TEST_EACH(the_logbarrier_holds_any_count_within_its_nodes, 1, 2, 3, 4, 5, 6, 7, 12, 33, 257, 600) {
    int nodes = n == 1 ? 1 : n - 1 < MAX_NODES ? n - 1 : MAX_NODES;
    size_t bytes = (size_t)nodes * sizeof(struct mylib_barrier_node);
    struct mylib_barrier_node *barrier = map(bytes);
    uint64_t seed = (uint64_t)n;
    for (int fill = 0; fill < 2; fill++) {
        for (size_t i = 0; i < bytes; i++)
            ((unsigned char *)barrier)[i] = fill ? 0xff : (unsigned char)random_below(&seed, 256);
        mylib_init_barrier(barrier);
        run_phases(&barrier_kinds[TREE], barrier, n);
        mylib_barrier_destroy(barrier);
    }
}

/* The textbook defines two functions of this name, which no C program can hold. */
TEST(one_initializer_serves_both_barriers_and_writes_32_bytes) {
    memset(shared, 0xa5, sizeof shared);
    mylib_init_barrier(shared);
    for (size_t i = 32; i < sizeof shared; i++)
        CHECK_EQ(((unsigned char *)shared)[i], 0xa5);
    run_phases(&barrier_kinds[TREE], shared, 3);
    mylib_init_barrier((mylib_barrier_t *)shared);
    run_phases(&barrier_kinds[CENTRAL], shared, 3);
}

struct seat {
    const struct barrier_kind *kind;
    int count, id;
};

static void sit(void *arg) {
    const struct seat *seat = arg;
    seat->kind->wait(shared, seat->count, seat->id);
}

/* Puts all but `absent` to sleep in the barrier, and then lets `arrive` bring that one. */
static void meet_late(const struct barrier_kind *kind, int count, int absent,
                      void (*arrive)(void *seat)) {
    struct seat seats[count];
    test_thread_t *threads[count];
    for (int id = 0; id < count; id++) {
        seats[id] = (struct seat){kind, count, id};
        threads[id] = id == absent ? NULL : spawn(sit, &seats[id]);
    }
    for (int id = 0; id < count; id++)
        if (threads[id])
            wait_until_asleep(threads[id]);
    arrive(&seats[absent]);
    for (int id = 0; id < count; id++)
        if (threads[id])
            join(threads[id]);
}

TEST_BARRIERS(whichever_thread_is_late_holds_all_the_others) {
    static const int counts[] = {2, 3, 6};
    for (int i = 0; i < COUNT_OF(counts); i++)
        for (int absent = 0; absent < counts[i]; absent++)
            meet_late(kind, counts[i], absent, sit);
}

static mylog_logbarrier_t snapshot;

static void take_snapshot_and_sit(void *seat) {
    memcpy(snapshot, shared, sizeof shared);
    sit(seat);
}

/* The most convincing garbage: what a barrier held in the middle of an episode. */
TEST(the_logbarrier_is_not_misled_by_an_earlier_barrier_in_its_memory) {
    meet_late(&barrier_kinds[TREE], 12, 11, take_snapshot_and_sit);
    for (int count = 11; count <= 13; count++) {
        memcpy(shared, snapshot, sizeof shared);
        mylib_init_barrier(shared);
        meet_late(&barrier_kinds[TREE], count, 0, sit);
    }
}

static int instructions;

static void count_instruction(void) { instructions++; }

static void count_instructions_of(void *seat) {
    instructions = 0;
    start_stepping(count_instruction);
    sit(seat);
    stop_stepping();
}

TEST(the_logbarrier_is_a_tree_with_logarithmic_work) {
    meet_late(&barrier_kinds[TREE], 16, 5, sit);
    meet_late(&barrier_kinds[TREE], 16, 5, count_instructions_of);
    int with_16 = instructions;
    meet_late(&barrier_kinds[TREE], 256, 5, take_snapshot_and_sit);
    meet_late(&barrier_kinds[TREE], 256, 5, count_instructions_of);
    /* The last to arrive does the most. A logarithm doubles from 16 to 256; a scan grows 16-fold. */
    CHECK(instructions <= 4 * with_16);

    static const struct mylib_barrier_node untouched;
    int nodes_used = 0;
    for (int i = 0; i < MAX_NODES; i++)
        nodes_used += memcmp(&snapshot[i], &untouched, sizeof untouched) != 0;
    CHECK(nodes_used >= 256 / 8);
}

enum { EPISODES = 120 };

/* Thread 0 is in every episode. The moment it leaves one, while its peers are still leaving, it
 * calls in those who join for the next. Each episode deals the ids afresh. */
static struct {
    const struct barrier_kind *kind;
    int counts[EPISODES];
    atomic_int arrived[EPISODES];
    sem_t calls[MAX_THREADS];
} schedule;

static void follow_schedule(int self, void *unused) {
    (void)unused;
    for (int episode = 0; episode < EPISODES; episode++) {
        int count = schedule.counts[episode], before = episode ? schedule.counts[episode - 1] : 1;
        if (self >= count)
            continue;
        if (self >= before)
            sem_wait(&schedule.calls[self]);
        for (int newcomer = before; self == 0 && newcomer < count; newcomer++)
            sem_post(&schedule.calls[newcomer]);
        schedule.arrived[episode]++;
        schedule.kind->wait(shared, count, (self + episode) % count);
        CHECK_EQ(schedule.arrived[episode], count);
    }
}

TEST_BARRIERS(the_count_and_the_ids_may_change_with_every_episode) {
    uint64_t seed = 1;
    schedule.kind = kind;
    for (int i = 0; i < EPISODES; i++)
        schedule.counts[i] = 1 + (int)random_below(&seed, i % 20 == 19 ? MAX_THREADS : 9);
    schedule.counts[EPISODES / 2] = MAX_THREADS;
    for (int i = 0; i < MAX_THREADS; i++)
        sem_init(&schedule.calls[i], 0, 0);
    memset(shared, 0xa5, sizeof shared);
    mylib_init_barrier(shared);
    run_threads(MAX_THREADS, follow_schedule, NULL);
}

/* Each thread in turn is late, long enough for the others to fall asleep. */
static void take_turns_at_being_late(int id, void *kind) {
    static atomic_int arrivals;
    for (int episode = 0; episode < 10; episode++) {
        if (episode % 5 == id)
            sleep_us(3000);
        arrivals++;
        sit(&(struct seat){kind, 5, id});
        CHECK(arrivals >= 5 * (episode + 1));
    }
}

TEST_BARRIERS(a_barrier_is_reusable_at_once_while_sleepers_wake) {
    run_threads(5, take_turns_at_being_late, (void *)kind);
}
