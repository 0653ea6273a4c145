/* The minimum of a list, kept under a read-write lock.
 *
 * Each thread scans its part of the list a block at a time, and compares each block's minimum with
 * the shared one. Few blocks improve on it, so nearly every comparison needs only a read lock. */
#define _GNU_SOURCE
#include <mylib.h>

#include "common/team.h"
#include "vector/kernels.h"

struct search {
    int threads;
    const int32_t *values;
    uint64_t count, block, repeats;
    const struct kernels *kernels;
    _Alignas(CACHE_LINE) mylib_rwlock_t lock;
    int32_t minimum; /* Guarded by `lock`. */
};

static void offer(struct search *search, int32_t candidate) {
    mylib_rwlock_rlock(&search->lock);
    bool improves = candidate < search->minimum;
    mylib_rwlock_unlock(&search->lock);
    if (!improves)
        return;

    /* Another thread may store a smaller value between the two locks, so compare again. */
    mylib_rwlock_wlock(&search->lock);
    if (candidate < search->minimum)
        search->minimum = candidate;
    mylib_rwlock_unlock(&search->lock);
}

static void scan_part(void *shared, int thread_id) {
    struct search *search = shared;
    struct range part = team_share(search->count, search->threads, thread_id);
    for (uint64_t repeat = 0; repeat < search->repeats; repeat++) {
        for (size_t i = part.begin; i < part.end; i += search->block) {
            size_t length = smaller(search->block, part.end - i);
            offer(search, search->kernels->minimum(search->values + i, length));
        }
    }
}

static double run(struct search *search, const struct kernels *kernels, int32_t expected) {
    search->kernels = kernels;
    search->minimum = INT32_MAX;
    mylib_rwlock_init(&search->lock);
    double seconds = team_run(search->threads, scan_part, search);
    if (search->minimum != expected)
        fail("wrong answer: the %s scan found %" PRId32 ", not %" PRId32, kernels->name,
             search->minimum, expected);
    return seconds;
}

int main(int argc, char **argv) {
    struct search search = {.count = 200000, .block = 1024, .repeats = 200};
    uint64_t seed = 1;
    int vector = 0;
    const struct command command = {
        .about = "Finds the minimum of random integers with a scalar and a vector scan, "
                 "and checks both.",
        .settings = {{"count", "how many integers (default: 200000)", .number = &search.count,
                      .least = 1, .most = UINT32_MAX},
                     {"block", "integers scanned for each use of the lock (default: 1024)",
                      .number = &search.block, .least = 1, .most = UINT32_MAX},
                     {"repeat", "scans of the list, for steadier times (default: 200)",
                      .number = &search.repeats, .least = 1, .most = UINT32_MAX},
                     vector_setting(&vector),
                     SEED_SETTING(&seed)},
    };
    search.threads = parse_arguments(argc, argv, &command).threads;
    const struct kernels *kernels = choose_kernels(vector);

    int32_t *values = allocate(search.count, sizeof *values), expected = INT32_MAX;
    for (size_t i = 0; i < search.count; i++) {
        values[i] = (int32_t)random_at(seed, i);
        expected = lesser(expected, values[i]);
    }
    search.values = values;

    printf("scalar_seconds %.6f\n", run(&search, scalar_kernels, expected));
    printf("vector_seconds %.6f\n", run(&search, kernels, expected));
    printf("vector %s\nminimum %" PRId32 "\ncheck ok\n", kernels->name, search.minimum);
    free(values);
    return finish();
}
