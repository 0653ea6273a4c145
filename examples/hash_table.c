/* A chained hash table with a lock for each chain, on mutexes and on read-write locks.
 *
 * Every thread looks keys up, and adds those that are missing. With read-write locks the searches
 * of one chain run side by side, and only an insertion needs the chain to itself: a thread that
 * is its only reader upgrades its lock. */
#define _GNU_SOURCE
#include <mylib.h>
#include <stdatomic.h>

#include "common/options.h"
#include "common/team.h"

enum { MUTEX, RWLOCK, BOTH };

struct entry {
    uint64_t key;
    struct entry *next;
};

struct bucket {
    _Alignas(CACHE_LINE) union {
        mylib_mutex_t mutex;
        mylib_rwlock_t rwlock;
    };
    struct entry *chain;
};

static bool chain_has(const struct bucket *bucket, uint64_t key) {
    for (const struct entry *entry = bucket->chain; entry; entry = entry->next)
        if (entry->key == key)
            return true;
    return false;
}

static void chain_push(struct bucket *bucket, uint64_t key) {
    struct entry *entry = malloc(sizeof *entry);
    if (!entry)
        fail("out of memory");
    *entry = (struct entry){key, bucket->chain};
    bucket->chain = entry;
}

/* The search and the insertion are one critical section, or two threads could add the same key. */
static bool chain_add(struct bucket *bucket, uint64_t key) {
    if (chain_has(bucket, key))
        return false;
    chain_push(bucket, key);
    return true;
}

static bool add_with_mutex(struct bucket *bucket, uint64_t key) {
    mylib_mutex_lock(&bucket->mutex);
    bool added = chain_add(bucket, key);
    mylib_mutex_unlock(&bucket->mutex);
    return added;
}

static bool add_with_rwlock(struct bucket *bucket, uint64_t key) {
    mylib_rwlock_rlock(&bucket->rwlock);
    bool missing = !chain_has(bucket, key);
    /* No writer comes between a read lock and its upgrade, so the key is still missing. */
    bool upgraded = missing && mylib_rwlock_tryupgrade(&bucket->rwlock) == 0;
    if (upgraded)
        chain_push(bucket, key);
    mylib_rwlock_unlock(&bucket->rwlock);
    if (!missing || upgraded)
        return upgraded;

    /* There were other readers. One may get in between the two locks, so chain_add searches again. */
    mylib_rwlock_wlock(&bucket->rwlock);
    bool added = chain_add(bucket, key);
    mylib_rwlock_unlock(&bucket->rwlock);
    return added;
}

struct workload {
    int threads, lock;
    uint64_t lookups, keys, seed, bucket_count;
    struct bucket *buckets;
    atomic_size_t added;
};

/* Maps random bits onto 0 to bound - 1, for a bound below 2^32, without a division. */
static uint64_t below(uint64_t bound, uint64_t bits) { return (bits >> 32) * bound >> 32; }

static uint64_t key_of_lookup(const struct workload *workload, uint64_t lookup) {
    return below(workload->keys, random_at(workload->seed, lookup));
}

static void look_up_keys(void *shared, int thread_id) {
    struct workload *workload = shared;
    struct range part = team_share(workload->lookups, workload->threads, thread_id);
    size_t added = 0;
    for (size_t i = part.begin; i < part.end; i++) {
        uint64_t key = key_of_lookup(workload, i);
        struct bucket *bucket =
            &workload->buckets[below(workload->bucket_count, random_at(0, key))];
        added +=
            workload->lock == MUTEX ? add_with_mutex(bucket, key) : add_with_rwlock(bucket, key);
    }
    workload->added += added;
}

/* Checks that the table holds each key that was looked up, once, and nothing else. */
static void check_and_empty(struct workload *workload) {
    bool *wanted = allocate_zeroed(workload->keys, sizeof *wanted);
    size_t distinct = 0, stored = 0;
    for (uint64_t i = 0; i < workload->lookups && distinct < workload->keys; i++) {
        uint64_t key = key_of_lookup(workload, i);
        distinct += !wanted[key];
        wanted[key] = true;
    }
    for (size_t i = 0; i < workload->bucket_count; i++) {
        for (struct entry *entry = workload->buckets[i].chain, *next; entry; entry = next) {
            if (!wanted[entry->key])
                fail("wrong answer: key %" PRIu64 " is in the table once too often", entry->key);
            wanted[entry->key] = false;
            stored++;
            next = entry->next;
            free(entry);
        }
    }
    if (stored != distinct || workload->added != distinct)
        fail("wrong answer: of %zu keys, %zu were added and %zu are in the table", distinct,
             (size_t)workload->added, stored);
    free(wanted);
}

static double run(struct workload *workload, int lock) {
    workload->lock = lock;
    workload->added = 0;
    workload->buckets = allocate_zeroed(workload->bucket_count, sizeof(struct bucket));
    for (size_t i = 0; i < workload->bucket_count; i++) {
        if (lock == MUTEX)
            mylib_mutex_init(&workload->buckets[i].mutex);
        else
            mylib_rwlock_init(&workload->buckets[i].rwlock);
    }
    double seconds = team_run(workload->threads, look_up_keys, workload);
    check_and_empty(workload);
    free(workload->buckets);
    return seconds;
}

int main(int argc, char **argv) {
    static const char *const locks[] = {"mutex", "rwlock", "both", NULL};
    struct workload workload = {.lookups = 2000000, .keys = 1024, .bucket_count = 256, .seed = 1};
    int chosen = BOTH;
    const struct command command = {
        .about = "Looks random keys up in a shared hash table, adds the missing ones, and "
                 "checks the table.",
        .settings = {{"lock", "the lock on each chain (default: both, in turn)", .choice = &chosen,
                      .choices = locks},
                     {"lookups", "lookups by all threads together (default: 2000000)",
                      .number = &workload.lookups, .most = SIZE_MAX},
                     {"keys", "how many different keys (default: 1024)", .number = &workload.keys,
                      .least = 1, .most = 1 << 30},
                     {"buckets", "how many chains (default: 256)", .number = &workload.bucket_count,
                      .least = 1, .most = 1 << 24},
                     SEED_SETTING(&workload.seed)},
    };
    workload.threads = parse_arguments(argc, argv, &command).threads;

    for (int lock = MUTEX; lock <= RWLOCK; lock++)
        if (chosen == BOTH || chosen == lock)
            printf("%s_seconds %.6f\n", locks[lock], run(&workload, lock));
    printf("keys %zu\ncheck ok\n", (size_t)workload.added);
    return finish();
}
