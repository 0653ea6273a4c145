/* mylib_list_*, from C threads. tests/lockfree.rs checks linearizability. */
#include "harness.h"

#include <malloc.h>
#include <mylib.h>
#include <stdatomic.h>

static mylib_list_t *list;

TEST(every_int64_is_a_key) {
    const int64_t keys[] = {0, INT64_MAX,     INT64_MIN,     -1,
                            1, INT64_MIN + 1, INT64_MAX - 1, 1LL << 32};
    list = mylib_list_create();
    for (int i = 0; i < COUNT_OF(keys); i++) {
        CHECK(!mylib_list_contains(list, keys[i]) && !mylib_list_remove(list, keys[i]));
        CHECK(mylib_list_insert(list, keys[i]) && !mylib_list_insert(list, keys[i]));
    }
    for (int i = 0; i < COUNT_OF(keys); i++) {
        CHECK(mylib_list_remove(list, keys[i]));
        for (int j = 0; j < COUNT_OF(keys); j++)
            CHECK_EQ(mylib_list_contains(list, keys[j]), j > i);
    }
    mylib_list_destroy(list);
}

enum { KEYS = 16 };
static atomic_long balance[KEYS];

static void churn(int id, void *calls) {
    uint64_t random = id;
    for (int i = 0; i < *(int *)calls; i++) {
        int key = random_below(&random, KEYS);
        if (random_below(&random, 2))
            balance[key] += mylib_list_insert(list, key);
        else
            balance[key] -= mylib_list_remove(list, key);
    }
}

static void churn_and_destroy(int threads, int calls) {
    int calls_each = calls / threads;
    list = mylib_list_create();
    run_threads(threads, churn, &calls_each);
    for (int key = 0; key < KEYS; key++)
        CHECK_EQ(atomic_exchange(&balance[key], 0), mylib_list_contains(list, key));
    mylib_list_destroy(list);
}

TEST_EACH(insertions_and_removals_balance, 1, 2, 7, 200) { churn_and_destroy(n, 400000); }

/* Also in the allocator's per-thread caches, which keep a few hundred kilobytes at most. */
static long bytes_in_use(void) {
#ifdef __GLIBC__
    return (long)mallinfo2().uordblks;
#else
    skip("the allocator does not say what is in use");
#endif
}

/* The threads meet after each batch, so that one that is preempted in the middle of a call holds
 * back a bounded amount, however loaded the machine is. */
enum { BATCH = 50000, BATCHES = 100, MOST_BYTES = 16 << 20 };

static void insert_and_remove(int id, void *meeting) {
    for (int batch = 0; batch < BATCHES; batch++) {
        for (int64_t i = 0; i < BATCH; i++) {
            int64_t key = 2 * (batch * BATCH + i) + id;
            CHECK(mylib_list_insert(list, key) && mylib_list_remove(list, key));
        }
        pthread_barrier_wait(meeting);
        if (id == 0)
            CHECK(bytes_in_use() < MOST_BYTES);
    }
}

/* The nodes would take 320 MB if none were freed. */
TEST(memory_stays_bounded_through_twenty_million_updates) {
    skip_if_emulated("it would take the emulator too long");
    pthread_barrier_t meeting;
    pthread_barrier_init(&meeting, NULL, 2);
    list = mylib_list_create();
    run_threads(2, insert_and_remove, &meeting);
    mylib_list_destroy(list);
}

static void visit(void *unused) {
    (void)unused;
    CHECK(mylib_list_insert(list, 1) && mylib_list_remove(list, 1));
}

TEST(threads_that_come_and_go_leave_nothing_behind) {
    enum { THREADS = 2000 };
    list = mylib_list_create();
    join(spawn(visit, NULL));
    long before = bytes_in_use();
    for (int i = 0; i < THREADS; i++)
        join(spawn(visit, NULL));
    CHECK(bytes_in_use() - before < 24 * THREADS); /* Less than a node for each. */
    mylib_list_destroy(list);
}

static pthread_key_t exit_key;

/* Sets its value again, so that it runs after every other destructor has had a turn. */
static void at_thread_exit(void *value) {
    intptr_t round = (intptr_t)value;
    CHECK(mylib_list_insert(list, round) && mylib_list_remove(list, round - 1));
    if (round < 3)
        pthread_setspecific(exit_key, (void *)(round + 1));
}

static void use_then_exit(void *unused) {
    (void)unused;
    CHECK(mylib_list_insert(list, 0));
    pthread_setspecific(exit_key, (void *)1);
}

TEST(leakcheck_exit_destructors_may_use_the_list) {
    list = mylib_list_create();
    pthread_key_create(&exit_key, at_thread_exit);
    join(spawn(use_then_exit, NULL));
    CHECK(mylib_list_contains(list, 3) && !mylib_list_contains(list, 2));
    mylib_list_destroy(list);
    list = NULL;
}

TEST(leakcheck_destroy_frees_present_and_removed_keys) {
    churn_and_destroy(12, 20000);
    list = NULL;
}

TEST(destroying_null_does_nothing) { mylib_list_destroy(NULL); }

static void insert_into(void *null) { mylib_list_insert(null, 1); }
static void remove_from(void *null) { mylib_list_remove(null, 1); }
static void look_in(void *null) { mylib_list_contains(null, 1); }

TEST(a_null_list_aborts) {
    EXPECT_ABORT(insert_into, NULL, "mylib_list_insert", "NULL");
    EXPECT_ABORT(remove_from, NULL, "mylib_list_remove", "NULL");
    EXPECT_ABORT(look_in, NULL, "mylib_list_contains", "NULL");
}
