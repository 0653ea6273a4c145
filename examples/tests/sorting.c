/* external_sort's radix sort and merge, against qsort, on keys of awkward shapes. */
#define main external_sort_main
#include "../external_sort.c"
#undef main
#include "harness.h"

#include <sys/mman.h>

enum { UNIFORM, FEW, EXTREMES, POWERS, DESCENDING, EQUAL };

static int ascending(const void *left, const void *right) {
    int64_t a = *(const int64_t *)left, b = *(const int64_t *)right;
    return (a > b) - (a < b);
}

static int64_t key_of(int shape, uint64_t seed, size_t index) {
    uint64_t bits = random_at(seed, index);
    const int64_t keys[] = {
        [UNIFORM] = (int64_t)bits,
        [FEW] = (int64_t)(bits % 7) - 3,
        [EXTREMES] = bits & 4 ? INT64_MAX - (int64_t)(bits % 2) : INT64_MIN + (int64_t)(bits % 2),
        [POWERS] = (int64_t)bits >> bits % 64,
        [DESCENDING] = 100 - (int64_t)index,
        [EQUAL] = INT64_MAX,
    };
    return keys[shape];
}

static int64_t *make_keys(int shape, size_t count) {
    int64_t *keys = allocate(count + 1, sizeof *keys);
    for (size_t i = 0; i < count; i++)
        keys[i] = key_of(shape, count, i);
    return keys;
}

static int64_t *make_sorted_keys(int shape, size_t count) {
    int64_t *keys = make_keys(shape, count);
    qsort(keys, count, sizeof *keys, ascending);
    return keys;
}

TEST_EACH(radix_sort_agrees_with_qsort, UNIFORM, FEW, EXTREMES, POWERS, DESCENDING, EQUAL) {
    for (size_t count = 0; count < 100000; count += count < 300 ? 1 : 2 * count) {
        int64_t *keys = make_keys(n, count), *expected = make_sorted_keys(n, count);
        radix_sort(keys, count);
        CHECK(memcmp(keys, expected, count * sizeof *keys) == 0);
        free(keys);
        free(expected);
    }
}

TEST_EACH(any_number_of_runs_merges, UNIFORM, FEW, EXTREMES, DESCENDING, EQUAL) {
    enum { RUN = 7, BUFFER = 3 };
    struct file file = {memfd_create("runs", 0), "the runs"};
    for (size_t count = 1; count <= 20 * RUN; count++) {
        int64_t *keys = make_keys(n, count), *expected = make_sorted_keys(n, count);
        for (size_t i = 0; i < count; i += RUN)
            insertion_sort(keys + i, smaller(RUN, count - i));
        write_all(file, keys, count * sizeof *keys, 0);

        struct runs runs = {file, count, RUN};
        size_t bytes = run_count(runs) * (WAY_OVERHEAD + BUFFER * sizeof *keys);
        void *memory = allocate(bytes, 1);
        struct merge merge = merge_start(runs, 0, run_count(runs), memory, bytes);
        CHECK_EQ(merge.remaining, count);
        for (size_t i = 0; i < count; i++)
            CHECK_EQ(merge_next(&merge), expected[i]);
        free(memory);
        free(keys);
        free(expected);
    }
}
