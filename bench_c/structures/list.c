/* The lock-free list beside a sorted list under glibc's mutex, and under its rwlock.
 * Keys are uniform, half of them are present, and updates are half insertions and half removals. */
#include "../loops.h"
#include "driver.h"

#include <mylib.h>
#include <stdlib.h>

enum access { CONTAINS, INSERT, REMOVE };

struct node {
    int64_t key;
    struct node *next;
};

struct sets {
    mylib_list_t *lock_free;
    _Alignas(APART) pthread_mutex_t mutex;
    _Alignas(APART) pthread_rwlock_t rwlock;
    _Alignas(APART) struct node *head;
};

static bool apply_unlocked(struct sets *sets, enum access access, int64_t key) {
    struct node **link = &sets->head, *node;
    while ((node = *link) && node->key < key)
        link = &node->next;
    bool found = node && node->key == key;
    if (access == INSERT && !found) {
        *link = resize(NULL, 1, sizeof *node);
        **link = (struct node){key, node};
    } else if (access == REMOVE && found) {
        *link = node->next;
        free(node);
    }
    return access == INSERT ? !found : found;
}

static bool apply_with_mutex(struct sets *sets, enum access access, int64_t key) {
    pthread_mutex_lock(&sets->mutex);
    bool result = apply_unlocked(sets, access, key);
    pthread_mutex_unlock(&sets->mutex);
    return result;
}

static bool apply_with_rwlock(struct sets *sets, enum access access, int64_t key) {
    if (access == CONTAINS)
        pthread_rwlock_rdlock(&sets->rwlock);
    else
        pthread_rwlock_wrlock(&sets->rwlock);
    bool result = apply_unlocked(sets, access, key);
    pthread_rwlock_unlock(&sets->rwlock);
    return result;
}

static bool apply_lock_free(struct sets *sets, enum access access, int64_t key) {
    return access == CONTAINS ? mylib_list_contains(sets->lock_free, key)
           : access == INSERT ? mylib_list_insert(sets->lock_free, key)
                              : mylib_list_remove(sets->lock_free, key);
}

static struct set {
    struct contender contender;
    bool (*apply)(struct sets *, enum access, int64_t key);
} contenders[] = {
    {{.library = "mylib", .family = "list"}, apply_lock_free},
    {{.library = "glibc_mutex", .family = "list"}, apply_with_mutex},
    {{.library = "glibc_rwlock", .family = "list"}, apply_with_rwlock},
};

struct effort {
    _Alignas(APART) uint64_t operations, cpu_ns;
    int64_t added; /* The sum of key + 1 over insertions, less that over removals. */
};

struct list_run {
    struct sets sets;
    const struct set *set;
    const struct row *row;
    uint64_t keys, run_ns, wall_ns;
    _Alignas(APART) _Atomic enum phase phase; /* Relaxed: results are read after the join. */
    pthread_barrier_t gate;
    struct effort tallies[MAX_THREADS];
};

static void keep_time(struct list_run *run) {
    sleep_ns(run->run_ns / 2);
    uint64_t began_ns = now_ns();
    STORE(run->phase, COUNT);
    sleep_ns(run->run_ns);
    STORE(run->phase, DONE);
    run->wall_ns = now_ns() - began_ns;
}

static void use_list(void *shared, int id) {
    struct list_run *run = shared;
    pthread_barrier_wait(&run->gate);
    if (id == run->row->threads) {
        keep_time(run);
        return;
    }
    take_core(id, run->row->threads);
    struct effort *me = &run->tallies[id];
    const uint64_t update_below = (uint64_t)(run->row->writes / 100 * 0x1p32);
    uint64_t random = (id + 1) * 0x9e3779b97f4a7c15u;
    for (enum phase phase = WARM_UP; phase <= COUNT; phase++) {
        uint64_t began_cpu_ns = thread_cpu_ns();
        for (me->operations = 0; LOAD(run->phase) == phase; me->operations++) {
            uint32_t choice = draw(&random);
            enum access access = choice >= update_below ? CONTAINS : choice % 2 ? INSERT : REMOVE;
            int64_t key = (int64_t)(draw(&random) * run->keys >> 32);
            if (run->set->apply(&run->sets, access, key) && access != CONTAINS)
                me->added += access == INSERT ? key + 1 : -(key + 1);
        }
        me->cpu_ns = thread_cpu_ns() - began_cpu_ns;
    }
}

static struct sample measure_list(const struct trial *trial, const struct contender *contender,
                                  int run_ms) {
    static struct list_run run = {
        .sets = {.mutex = PTHREAD_MUTEX_INITIALIZER, .rwlock = PTHREAD_RWLOCK_INITIALIZER}};
    const int threads = trial->row.threads, keys = *(const int *)trial->detail;
    run.sets.lock_free = mylib_list_create();
    run.set = (const struct set *)contender;
    run.row = &trial->row;
    run.keys = keys;
    run.run_ns = run_ms * UINT64_C(1000000);

    /* In random order, so that no list starts with its nodes laid out in a row. */
    int64_t balance = 0;
    uint64_t random = 1;
    for (int present = 0; present < keys / 2;) {
        int64_t key = (int64_t)(draw(&random) * run.keys >> 32);
        if (run.set->apply(&run.sets, INSERT, key)) {
            present++;
            balance += key + 1;
        }
    }
    pthread_barrier_init(&run.gate, NULL, threads + 1);
    run_team(threads + 1, use_list, &run);

    double operations = 0, cpu_ns = 0, fewest = 0x1p64;
    for (const struct effort *tally = run.tallies; tally < run.tallies + threads; tally++) {
        balance += tally->added;
        operations += tally->operations;
        cpu_ns += tally->cpu_ns;
        fewest = tally->operations < fewest ? tally->operations : fewest;
    }
    for (int key = 0; key < keys; key++)
        balance -= run.set->apply(&run.sets, CONTAINS, key) ? key + 1 : 0;
    if (operations == 0)
        operations = 1; /* One took at least as long as the count did. */
    return (struct sample){.outcome = balance == 0 ? OK : WRONG,
                           .cost[TIME] = run.wall_ns / operations,
                           .cost[CPU] = cpu_ns / operations,
                           .slowest_share = fewest * threads / operations};
}

__attribute__((constructor)) static void add_lists(void) {
    static const int key_counts[] = {128, 1024}, thread_counts[] = {1, 2, 4, 8, 32},
                     updates[] = {10, 50};
    for (size_t i = 0; i < COUNT_OF(contenders); i++)
        add_contender(&contenders[i].contender);
    for (size_t k = 0; k < COUNT_OF(key_counts); k++)
        for (size_t u = 0; u < COUNT_OF(updates); u++)
            for (size_t t = 0; t < COUNT_OF(thread_counts); t++) {
                double target = thread_counts[t] > 1 ? 1 : 0;
                struct row row = {"list", thread_counts[t], .writes = updates[u],
                                  .targets = {{"glibc_mutex", target}, {"glibc_rwlock", target}}};
                add_trial((struct trial){row, .measure = measure_list, .detail = &key_counts[k]},
                          "list/keys%d/u%d/t%d", key_counts[k], updates[u], row.threads);
            }
}
