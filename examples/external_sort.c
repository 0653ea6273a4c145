/* Sorts a file of 64-bit integers that is larger than memory.
 *
 * 1. Threads take turns, under a mutex, to read as many numbers as their share of memory holds.
 * Each sorts its run and writes it to a temporary file while the next one reads.
 * 2. While there are too many runs to merge at once, threads merge groups of them into longer ones.
 * 3. The last merge writes text, and checks it against the input before it replaces OUT. */
#define _GNU_SOURCE
#include <mylib.h>

#include "common/team.h"
#include "external_sort/job.h"
#include "external_sort/radix.h"

/* With less than this for each, fewer threads and longer runs are faster. */
#define LEAST_THREAD_MEMORY 16384
/* With a smaller buffer for each run, the system calls cost more than another pass would. */
#define LEAST_MERGE_BUFFER 1024

/* Binary keys in one file. Every run but the last has the same length, so the runs need no table,
 * and memory does not grow with their number. */
struct runs {
    struct file file;
    size_t keys, length;
};

struct sort {
    int threads;
    char *memory; /* Every step works in this one block, of `share` bytes for each thread. */
    size_t share;
    struct runs runs, merged;
    size_t fan_in;
    mylib_mutex_t input_lock; /* Guards the job's input, and runs.keys. */
    struct job *job;
};

static size_t divide_up(size_t a, size_t b) { return a / b + (a % b != 0); }

static size_t run_count(struct runs runs) { return divide_up(runs.keys, runs.length); }

static off_t key_offset(size_t position) { return (off_t)(position * sizeof(int64_t)); }

/* ---- Step 1: sorted runs ---- */

static void make_runs(void *shared, int thread_id) {
    struct sort *sort = shared;
    int64_t *keys = (int64_t *)(sort->memory + (size_t)thread_id * sort->share);
    for (;;) {
        mylib_mutex_lock(&sort->input_lock);
        size_t position = sort->runs.keys, count = job_read(sort->job, keys, sort->runs.length);
        sort->runs.keys += count;
        mylib_mutex_unlock(&sort->input_lock);
        if (count == 0)
            return;
        radix_sort(keys, count);
        write_all(sort->runs.file, keys, count * sizeof *keys, key_offset(position));
    }
}

/* ---- Merging runs, through a tree of losers ---- */

/* One run's window onto the file. Positions count keys. */
struct way {
    int64_t *buffer, *next, *end;
    size_t position, stop;
};

struct contender {
    int64_t key;
    size_t way;
};

struct merge {
    struct file file;
    size_t ways, buffer_keys;
    size_t remaining; /* Keys that merge_next has still to give. */
    struct way *way;
    struct contender *tree; /* Node 0 holds the winner, and node i the loser of 2i and 2i + 1. */
};

#define WAY_OVERHEAD (sizeof(struct way) + sizeof(struct contender))

/* A finished run goes on giving INT64_MAX. That can win only when every key left is INT64_MAX too,
 * and the merge stops by count, so the output is the same. */
static inline struct contender merge_pull(struct merge *merge, size_t index) {
    struct way *way = &merge->way[index];
    if (way->next == way->end) {
        size_t count = smaller(merge->buffer_keys, way->stop - way->position);
        if (count == 0)
            return (struct contender){INT64_MAX, index};
        read_all(merge->file, way->buffer, count * sizeof(int64_t), key_offset(way->position));
        way->position += count;
        way->next = way->buffer;
        way->end = way->buffer + count;
    }
    return (struct contender){*way->next++, index};
}

/* Fills the tree below `node`, and returns the winner there. */
static struct contender merge_play(struct merge *merge, size_t node) {
    if (node >= merge->ways)
        return merge_pull(merge, node - merge->ways);
    struct contender left = merge_play(merge, 2 * node), right = merge_play(merge, 2 * node + 1);
    merge->tree[node] = left.key <= right.key ? right : left;
    return left.key <= right.key ? left : right;
}

/* Starts to merge `ways` runs, at least one, from run `first` on. The merge lives in the `bytes` at
 * `memory`. */
static struct merge merge_start(struct runs runs, size_t first, size_t ways, void *memory,
                                size_t bytes) {
    struct merge merge = {
        .file = runs.file,
        .ways = ways,
        .buffer_keys = (bytes / ways - WAY_OVERHEAD) / sizeof(int64_t),
        .way = memory,
    };
    merge.tree = (struct contender *)(merge.way + ways);
    int64_t *buffers = (int64_t *)(merge.tree + ways);
    for (size_t i = 0; i < ways; i++) {
        size_t position = (first + i) * runs.length,
               stop = smaller(position + runs.length, runs.keys);
        merge.way[i] =
            (struct way){buffers + i * merge.buffer_keys, .position = position, .stop = stop};
        merge.remaining += stop - position;
    }
    merge.tree[0] = merge_play(&merge, 1);
    return merge;
}

static inline int64_t merge_next(struct merge *merge) {
    struct contender *tree = merge->tree, least = tree[0], rising = merge_pull(merge, least.way);
    for (size_t node = (merge->ways + least.way) / 2; node > 0; node /= 2) {
        /* A swap by mask: a branch here would be mispredicted half of the time. */
        int64_t swap = -(int64_t)(tree[node].key < rising.key);
        int64_t keys = (tree[node].key ^ rising.key) & swap;
        size_t ways = (tree[node].way ^ rising.way) & (size_t)swap;
        tree[node].key ^= keys;
        tree[node].way ^= ways;
        rising.key ^= keys;
        rising.way ^= ways;
    }
    tree[0] = rising;
    merge->remaining--;
    return least.key;
}

/* ---- Step 2: fewer and longer runs ---- */

static void merge_groups(void *shared, int thread_id) {
    struct sort *sort = shared;
    int64_t *out = (int64_t *)(sort->memory + (size_t)thread_id * sort->share);
    size_t out_keys = sort->share / (sort->fan_in + 1) / sizeof *out;
    struct range groups = team_share(run_count(sort->merged), sort->threads, thread_id);
    for (size_t group = groups.begin; group < groups.end; group++) {
        size_t first = group * sort->fan_in,
               ways = smaller(sort->fan_in, run_count(sort->runs) - first);
        struct merge merge = merge_start(sort->runs, first, ways, out + out_keys,
                                         sort->share - out_keys * sizeof *out);
        for (size_t position = group * sort->merged.length; merge.remaining > 0;) {
            size_t count = smaller(out_keys, merge.remaining);
            for (size_t i = 0; i < count; i++)
                out[i] = merge_next(&merge);
            write_all(sort->merged.file, out, count * sizeof *out, key_offset(position));
            position += count;
        }
    }
}

static size_t most_ways(size_t bytes) { return larger(bytes / LEAST_MERGE_BUFFER, 3) - 1; }

/* Merges until one more merge can finish the job. Returns the number of passes. */
static int reduce_runs(struct sort *sort) {
    size_t last_ways = most_ways(sort->share * (size_t)sort->threads);
    int passes = 0;
    for (; run_count(sort->runs) > last_ways; passes++) {
        sort->fan_in = most_ways(sort->share);
        sort->merged = (struct runs){scratch_open(sort->job->scratch_directory), sort->runs.keys,
                                     sort->runs.length * sort->fan_in};
        team_run(sort->threads, merge_groups, sort);
        close(sort->runs.file.fd);
        sort->runs = sort->merged;
    }
    return passes;
}

/* ---- Step 3: the last merge ---- */

static void write_result(struct sort *sort) {
    if (sort->runs.keys == 0)
        return;
    struct merge merge = merge_start(sort->runs, 0, run_count(sort->runs), sort->memory,
                                     sort->share * (size_t)sort->threads);
    while (merge.remaining > 0)
        job_write(sort->job, merge_next(&merge));
}

/* ---- The whole sort ---- */

static void divide_memory(struct sort *sort, size_t bytes, int threads) {
    /* Longer runs gain nothing, and a generous --memory should not fail to be allocated. */
    enum { MOST_SHARE = 1 << 30 };
    sort->threads = (int)smaller((size_t)threads, larger(bytes / LEAST_THREAD_MEMORY, 1));
    size_t keys_each =
        smaller(sort->job->expected_keys / (size_t)sort->threads, MOST_SHARE / sizeof(int64_t));
    size_t useful = keys_each * sizeof(int64_t) + LEAST_THREAD_MEMORY;
    sort->share = smaller(bytes / (size_t)sort->threads, useful) / CACHE_LINE * CACHE_LINE;
    sort->memory = allocate((size_t)sort->threads, sort->share);
    sort->runs.length = sort->share / sizeof(int64_t);
}

int main(int argc, char **argv) {
    struct job *job = job_open(argc, argv);
    struct sort sort = {.job = job};
    mylib_mutex_init(&sort.input_lock);
    divide_memory(&sort, job->memory, job->threads);

    sort.runs.file = scratch_open(job->scratch_directory);
    team_run(sort.threads, make_runs, &sort);
    job_end_input(job);
    size_t runs = run_count(sort.runs);
    int passes = reduce_runs(&sort) + 1;
    write_result(&sort);

    free(sort.memory);
    return job_finish(job, runs, passes);
}
