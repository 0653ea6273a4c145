/* The six classic locks through the C API. Each test is written once, over a table of them. */
#include "harness.h"

#include <errno.h>
#include <limits.h>
#include <malloc.h>
#include <mylib.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/resource.h>

enum { MOST_THREADS = 1 << 22 };

struct kind {
    const char *name;
    int most;
    void *(*create)(int);
    void (*lock)(void *, int);
    void (*unlock)(void *, int);
    void (*destroy)(void *);
};

/* The tournament, which alone is not first come, first served, is last. */
#define EACH_KIND(X)                                                                               \
    X(peterson, 2)                                                                                 \
    X(kessels, 2)                                                                                  \
    X(bakery, MOST_THREADS)                                                                        \
    X(anderson, MOST_THREADS)                                                                      \
    X(graunke_thakkar, MOST_THREADS)                                                               \
    X(tournament, MOST_THREADS)
enum { FIRST_SCALABLE = 2, ORDERED_KINDS = 5, KINDS = 6 };

#define ADAPTERS(name, most)                                                                       \
    static void *name##_create(int count) { return mylib_##name##_create(count); }                 \
    static void name##_lock(void *l, int id) { mylib_##name##_lock(l, id); }                       \
    static void name##_unlock(void *l, int id) { mylib_##name##_unlock(l, id); }                   \
    static void name##_destroy(void *l) { mylib_##name##_destroy(l); }
#define ROW(name, most) {#name, most, name##_create, name##_lock, name##_unlock, name##_destroy},
EACH_KIND(ADAPTERS)
static const struct kind kinds[KINDS] = {EACH_KIND(ROW)};

/* Each test has a process to itself. */
static const struct kind *kind;
static void *lock;

#define TEST_KINDS(test, first, end)                                                               \
    static void test(void);                                                                        \
    static void run_##test(int i) { kind = &kinds[i], test(); }                                    \
    __attribute__((constructor)) static void add_##test(void) {                                    \
        for (int i = first; i < end; i++)                                                          \
            add_test(run_##test, i, #test "/%s", kinds[i].name);                                   \
    }                                                                                              \
    static void test(void)

/* Makes `lock` for `wanted` threads, or as many as the kind serves, and gives the count. */
static int create(int wanted) {
    int count = wanted < kind->most ? wanted : kind->most;
    lock = kind->create(count);
    CHECK(lock);
    return count;
}

static void *as_arg(int id) { return (void *)(intptr_t)id; }
static int as_id(void *arg) { return (int)(intptr_t)arg; }

/* ---- Exclusion ---- */

struct load {
    int passages, id_step;
    volatile int owner;
    volatile long total;
};

static void contend(int index, void *arg) {
    struct load *load = arg;
    int id = index * load->id_step;
    uint64_t seed = id;
    for (int i = 0; i < load->passages; i++) {
        kind->lock(lock, id);
        load->owner = id;
        long total = load->total;
        /* Makes the others queue even on one core. */
        if (random_below(&seed, 1024) == 0)
            sleep_us(1);
        CHECK_EQ(load->owner, id);
        load->total = total + 1;
        kind->unlock(lock, id);
    }
}

static void check_exclusion(int threads, int id_step, int passages_in_all) {
    struct load load = {.passages = passages_in_all / threads, .id_step = id_step};
    create((threads - 1) * id_step + 1);
    run_threads(threads, contend, &load);
    CHECK_EQ(load.total, load.passages * threads);
    kind->destroy(lock);
}

TEST_KINDS(one_or_two_threads_exclude_each_other, 0, KINDS) {
    check_exclusion(1, 1, 1000);
    check_exclusion(2, 1, 100000);
}

TEST_KINDS(any_count_of_threads_exclude_each_other, FIRST_SCALABLE, KINDS) {
    const int counts[] = {3, 4, 5, 6, 7, 8, 13, 33};
    for (int i = 0; i < COUNT_OF(counts); i++)
        check_exclusion(counts[i], 1, 3000);
}

TEST_KINDS(most_ids_may_stay_unused, FIRST_SCALABLE, KINDS) { check_exclusion(4, 333, 2000); }

/* ---- Order ---- */

enum { QUEUE = 7 };
static int served[QUEUE], served_count;

static void pass(void *id) {
    kind->lock(lock, as_id(id));
    served[served_count++] = as_id(id);
    kind->unlock(lock, as_id(id));
}

TEST_KINDS(the_first_to_come_is_the_first_served, 0, ORDERED_KINDS) {
    int count = create(QUEUE), order[QUEUE];
    uint64_t seed = 1;
    for (int round = 0; round < 6; round++) {
        for (int i = 0; i < count; i++) {
            int other = random_below(&seed, i + 1);
            order[i] = i;
            order[i] = order[other];
            order[other] = i;
        }
        /* The owner asks again the moment that it has left, and must come after all the others. */
        int owner = order[count - 1];
        test_thread_t *waiters[QUEUE];
        served_count = 0;
        kind->lock(lock, owner);
        for (int i = 0; i < count - 1; i++)
            waiters[i] = spawn_blocked(pass, as_arg(order[i]));
        kind->unlock(lock, owner);
        pass(as_arg(owner));
        for (int i = 0; i < count - 1; i++)
            join(waiters[i]);
        for (int i = 0; i < count; i++)
            CHECK_EQ(served[i], order[i]);
    }
}

/* ---- Waiting ---- */

static atomic_int signals;
static void count_signal(int number) { signals += number == SIGUSR1; }

static void pass_and_keep_errno(void *id) {
    errno = EDOM;
    pass(id);
    CHECK_EQ(errno, EDOM);
}

TEST_KINDS(a_waiter_sleeps_through_signals_and_keeps_errno, 0, KINDS) {
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_signal}, NULL);
    int last = create(5) - 1;
    kind->lock(lock, 0);
    test_thread_t *waiter = spawn_blocked(pass_and_keep_errno, as_arg(last));
    for (int sent = 1; sent <= 3; sent++) {
        pthread_kill(pthread_of(waiter), SIGUSR1);
        WAIT_UNTIL(signals == sent);
        wait_until_asleep(waiter);
    }
    CHECK_EQ(served_count, 0);
    kind->unlock(lock, 0);
    join(waiter);
    CHECK_EQ(served_count, 1);
}

static void take(void *id) { kind->lock(lock, as_id(id)); }

TEST_KINDS(another_thread_may_release_through_the_same_id, 0, KINDS) {
    create(2);
    join(spawn(take, as_arg(1)));
    test_thread_t *waiter = spawn_blocked(pass, as_arg(0));
    kind->unlock(lock, 1);
    join(waiter);
    CHECK_EQ(served_count, 1);
}

static void pass_and_destroy(void *id) {
    pass(id);
    kind->destroy(lock);
}

/* The thread that this wakes takes the core from it in the middle of its unlock. */
static void release_meekly(void *id) {
    sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){0});
    kind->unlock(lock, as_id(id));
}

TEST_KINDS(the_next_owner_may_destroy_the_lock, 0, KINDS) {
#ifdef M_MMAP_THRESHOLD
    /* Freeing the lock's arrays then unmaps them. */
    mallopt(M_MMAP_THRESHOLD, 0);
#endif
    cpu_set_t one_core;
    CPU_ZERO(&one_core);
    CPU_SET(sched_getcpu(), &one_core);
    CHECK_EQ(sched_setaffinity(0, sizeof one_core, &one_core), 0);
    for (int round = 0; round < 3; round++) {
        int last = create(2048) - 1;
        served_count = 0;
        kind->lock(lock, 0);
        test_thread_t *heir = spawn_blocked(pass_and_destroy, as_arg(last));
        join(spawn(release_meekly, as_arg(0)));
        join(heir);
        CHECK_EQ(served_count, 1);
    }
}

/* ---- Bad input ---- */

TEST_KINDS(a_count_that_cannot_be_served_gives_einval, 0, KINDS) {
    const int counts[] = {0, -1, INT_MIN, kind->most + 1, INT_MAX};
    for (int i = 0; i < COUNT_OF(counts); i++) {
        errno = 0;
        CHECK(!kind->create(counts[i]));
        CHECK_EQ(errno, EINVAL);
    }
    kind->destroy(NULL);
}

TEST_KINDS(running_out_of_memory_gives_enomem, 0, KINDS) {
    skip_if_emulated("the emulator ignores a limit on memory");
    struct rlimit limit;
    CHECK_EQ(getrlimit(RLIMIT_AS, &limit), 0);
    limit.rlim_cur = 0;
    CHECK_EQ(setrlimit(RLIMIT_AS, &limit), 0);
    /* Ever smaller locks use up the heap, so that each of their allocations fails in turn. */
    for (int count = kind->most; count > 0; count /= 2) {
        do
            errno = 0;
        while (kind->create(count));
        CHECK_EQ(errno, ENOMEM);
    }
}

static void release(void *id) { kind->unlock(lock, as_id(id)); }

static void expect_refusal(int id, const char *cause) {
    char function[64];
    snprintf(function, sizeof function, "mylib_%s_lock", kind->name);
    EXPECT_ABORT(take, as_arg(id), function, cause);
    snprintf(function, sizeof function, "mylib_%s_unlock", kind->name);
    EXPECT_ABORT(release, as_arg(id), function, cause);
}

TEST_KINDS(misuse_aborts_and_names_the_function_and_the_value, 0, KINDS) {
    expect_refusal(0, "NULL");
    create(1);
    expect_refusal(1, "thread_id is 1");
    expect_refusal(-1, "thread_id is -1");
    /* Anderson's lock and the tournament have room for a fourth. */
    create(3);
    expect_refusal(3, "thread_id is 3");
}
