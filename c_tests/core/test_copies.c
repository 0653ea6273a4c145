/* One lock or barrier, used through several copies of the library. */
#include "core.h"

#include <dlfcn.h>

/* The program's own copy, and a plug-in's. */
static struct copy copies[2] = {{NULL, kinds, waits, barrier_kinds}};
static any_lock_t lock;
static mylib_mcs_node_t node;

static const struct kind *through(int copy, const struct kind *kind) {
    if (!copies[1].handle)
        copies[1] = load_copy();
    return &copies[copy].kinds[kind - kinds];
}

TEST_KINDS(a_holder_keeps_out_another_copy_which_may_release_for_it) {
    for (int round = 0; round < 4; round++) {
        int holder = round % 2, releaser = round / 2;
        through(holder, kind)->lock(&lock, &node);
        CHECK(!stranger_can_take(through(!holder, rival_of(kind)), &lock));
        through(releaser, kind)->unlock(&lock, &node);
        CHECK(stranger_can_take(through(!holder, rival_of(kind)), &lock));
    }
}

struct call {
    const struct wait *wait;
    struct stage stage;
};

static void pass(void *arg) {
    struct call *call = arg;
    call->wait->pass(call->wait, &call->stage);
}

TEST_WAITS(a_waiter_is_woken_from_another_copy) {
    copies[1] = load_copy();
    for (int holder = 0; holder < 2; holder++) {
        const struct wait *held = &copies[holder].waits[wait - waits];
        struct call call = {.wait = &copies[!holder].waits[wait - waits]};
        held->close(held, &call.stage);
        test_thread_t *waiter = spawn_blocked(pass, &call);
        held->open(held, &call.stage);
        join(waiter);
    }
}

/* Each call of this kind goes through the other copy than the thread's last call of its sort. */
static const struct kind *both[2];
static _Thread_local unsigned takings, releases;

static void lock_in_turn(any_lock_t *l, mylib_mcs_node_t *n) { both[takings++ % 2]->lock(l, n); }
static int try_in_turn(any_lock_t *l, mylib_mcs_node_t *n) { return both[takings++ % 2]->trylock(l, n); }
static void unlock_in_turn(any_lock_t *l, mylib_mcs_node_t *n) { both[releases++ % 2]->unlock(l, n); }

TEST_OVER(owners_in_two_copies_exclude_each_other, kinds, EXCLUSIVE_KINDS, kind) {
    both[0] = through(0, kind), both[1] = through(1, kind);
    contend(&(struct kind){.lock = lock_in_turn, .trylock = try_in_turn, .unlock = unlock_in_turn},
            &lock, 5);
}

static atomic_int readers;
static volatile int writes;

static void mostly_read_through_own_copy(int id, void *unused) {
    (void)unused;
    for (int round = 1; round <= 20000; round++) {
        bool writing = round % 2000 == 0;
        const struct kind *kind = &copies[id % 2].kinds[writing ? WRITE : READ];
        kind->lock(&lock, NULL);
        int others = readers++, seen = writes;
        if (round % 500 == 0)
            sleep_us(50);
        CHECK(writes == seen && (!writing || others == 0));
        writes += writing;
        readers--;
        kind->unlock(&lock, NULL);
    }
}

TEST(readers_and_writers_in_two_copies_exclude_each_other) {
    copies[1] = load_copy();
    run_threads(4, mostly_read_through_own_copy, NULL);
    CHECK_EQ(writes, 40);
}

TEST_READS(a_reader_may_read_again_through_another_copy_while_a_writer_waits) {
    kind->lock(&lock, NULL);
    test_thread_t *writer = spawn_visitor(&kinds[WRITE], &lock);
    visit(through(1, &kinds[READ]), &lock);
    wait_until_asleep(writer);
    kind->unlock(&lock, NULL);
    join(writer);
}

static int barrier_kind;

static void wait_through_own_copy(struct mylib_barrier_node *barrier, int count, int id) {
    copies[id % 2].barrier_kinds[barrier_kind].wait(barrier, count, id);
}

TEST_BARRIERS(threads_in_two_copies_meet) {
    static mylog_logbarrier_t barrier;
    copies[1] = load_copy();
    barrier_kind = (int)(kind - barrier_kinds);
    for (int threads = 2; threads <= 8; threads += 3)
        run_phases(&(struct barrier_kind){.wait = wait_through_own_copy}, barrier, threads);
}

static void release_through_a_new_copy(void *kind) {
    through(1, kind)->unlock(&lock, &node);
    for (int round = 0; round < 2; round++) {
        through(round, kind)->lock(&lock, &node);
        test_thread_t *waiter = spawn_visitor(through(!round, rival_of(kind)), &lock);
        through(round, kind)->unlock(&lock, &node);
        join(waiter);
    }
}

TEST_KINDS(a_copy_that_a_child_loads_forgets_the_parents_waiters) {
    kind->lock(&lock, &node);
    test_thread_t *waiter = spawn_visitor(rival_of(kind), &lock);
    join_process(spawn_process(release_through_a_new_copy, (void *)kind));
    kind->unlock(&lock, &node);
    join(waiter);
}

TEST_KINDS(a_lock_stays_held_after_the_copy_that_took_it_is_unloaded) {
    through(1, kind)->lock(&lock, &node);
    CHECK_EQ(dlclose(copies[1].handle), 0);
    CHECK(!stranger_can_take(rival_of(kind), &lock));
    kind->unlock(&lock, &node);
    visit(kind, &lock);
    CHECK(stranger_can_take(rival_of(kind), &lock));
}

TEST(many_plugins_that_embed_the_library_load_and_work) {
    enum { PLUGINS = 40 };
    const struct kind *reading[PLUGINS];
    for (int i = 0; i < PLUGINS; i++) {
        reading[i] = &load_copy().kinds[HOT_READ];
        reading[i]->lock(&lock, NULL);
    }
    for (int i = 0; i < PLUGINS; i++) {
        CHECK(!stranger_can_take(&kinds[WRITE], &lock));
        reading[i]->unlock(&lock, NULL);
    }
    CHECK(stranger_can_take(&kinds[WRITE], &lock));
}
