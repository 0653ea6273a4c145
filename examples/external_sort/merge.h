/* Merges sorted runs from a file, through a tree of losers. */
#ifndef EXAMPLES_MERGE_H
#define EXAMPLES_MERGE_H

#include "files.h"

/* Binary keys in one file. Every run but the last has the same length, so the runs need no table,
 * and memory does not grow with their number. */
struct runs {
    struct file file;
    size_t keys, length;
};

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

static inline size_t divide_up(size_t a, size_t b) { return a / b + (a % b != 0); }

static inline size_t run_count(struct runs runs) { return divide_up(runs.keys, runs.length); }

static inline off_t key_offset(size_t position) { return (off_t)(position * sizeof(int64_t)); }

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
static inline struct contender merge_play(struct merge *merge, size_t node) {
    if (node >= merge->ways)
        return merge_pull(merge, node - merge->ways);
    struct contender left = merge_play(merge, 2 * node), right = merge_play(merge, 2 * node + 1);
    merge->tree[node] = left.key <= right.key ? right : left;
    return left.key <= right.key ? left : right;
}

/* Starts to merge `ways` runs, at least one, from run `first` on. The merge lives in the `bytes` at
 * `memory`. */
static inline struct merge merge_start(struct runs runs, size_t first, size_t ways, void *memory,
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

#endif
