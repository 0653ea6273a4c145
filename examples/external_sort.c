/* Sorts a file of 64-bit integers that is larger than memory.
 *
 * 1. Threads take turns, under a mutex, to read as many numbers as their share of memory holds.
 * Each sorts its run and writes it to a temporary file while the next one reads.
 * 2. While there are too many runs to merge at once, threads merge groups of them into longer ones.
 * 3. The last merge writes text, and checks it against the input before it replaces OUT. */
#define _GNU_SOURCE
#include <mylib.h>

#include "common/options.h"
#include "common/reader.h"
#include "common/team.h"
#include "external_sort/merge.h"
#include "external_sort/radix.h"

#define LEAST_MEMORY 1024
/* With less than this for each, fewer threads and longer runs are faster. */
#define LEAST_THREAD_MEMORY 16384
/* With a smaller buffer for each run, the system calls cost more than another pass would. */
#define LEAST_MERGE_BUFFER 1024
/* Text buffers take an eighth of memory, up to this size; larger ones gain nothing. */
#define MOST_TEXT_BUFFER 65536
#define LONGEST_LINE (sizeof "-9223372036854775808")

struct sort {
    int threads;
    char *memory; /* Every step works in this one block, of `share` bytes for each thread. */
    size_t share, text_bytes;
    const char *scratch_directory;
    struct runs runs, merged;
    size_t fan_in;

    mylib_mutex_t input_lock; /* Guards the rest, and runs.keys. */
    struct reader *reader;    /* NULL when the input is generated. */
    uint64_t generated, seed;
    uint64_t fingerprint; /* A sum of hashes, which the order of the keys does not change. */
};

static bool next_input(struct sort *sort, int64_t *key) {
    if (sort->reader)
        return reader_row(sort->reader, key);
    *key = (int64_t)random_at(sort->seed, sort->runs.keys);
    return sort->runs.keys < sort->generated;
}

static void make_runs(void *shared, int thread_id) {
    struct sort *sort = shared;
    int64_t *keys = (int64_t *)(sort->memory + (size_t)thread_id * sort->share);
    for (;;) {
        mylib_mutex_lock(&sort->input_lock);
        size_t position = sort->runs.keys, count = 0;
        for (; count < sort->runs.length && next_input(sort, &keys[count]); count++) {
            sort->fingerprint += random_at(0, (uint64_t)keys[count]);
            sort->runs.keys++;
        }
        mylib_mutex_unlock(&sort->input_lock);
        if (count == 0)
            return;
        radix_sort(keys, count);
        write_all(sort->runs.file, keys, count * sizeof *keys, key_offset(position));
    }
}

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
        sort->merged = (struct runs){scratch_open(sort->scratch_directory), sort->runs.keys,
                                     sort->runs.length * sort->fan_in};
        team_run(sort->threads, merge_groups, sort);
        close(sort->runs.file.fd);
        sort->runs = sort->merged;
    }
    return passes;
}

/* Writes the key and a newline, and returns their length. It may fill LONGEST_LINE bytes. */
static size_t format_line(char *line, int64_t key) {
    char text[2 * LONGEST_LINE] = {0}, *end = text + LONGEST_LINE, *at = end;
    uint64_t magnitude = key < 0 ? 0 - (uint64_t)key : (uint64_t)key;
    *--at = '\n';
    do
        *--at = (char)('0' + magnitude % 10);
    while (magnitude /= 10);
    at[-1] = '-';
    at -= key < 0;
    memcpy(line, at, LONGEST_LINE);
    return (size_t)(end - at);
}

static void write_text(struct sort *sort, struct file out) {
    if (sort->runs.keys == 0)
        return;
    struct merge merge = merge_start(sort->runs, 0, run_count(sort->runs), sort->memory,
                                     sort->share * (size_t)sort->threads);
    char *text = allocate(sort->text_bytes, 1);
    uint64_t fingerprint = 0;
    for (int64_t previous = INT64_MIN; merge.remaining > 0;) {
        size_t length = 0;
        while (merge.remaining > 0 && length + LONGEST_LINE <= sort->text_bytes) {
            int64_t key = merge_next(&merge);
            if (key < previous)
                fail("wrong answer: %" PRId64 " came after %" PRId64, key, previous);
            previous = key;
            fingerprint += random_at(0, (uint64_t)key);
            length += format_line(text + length, key);
        }
        write_all(out, text, length, APPEND);
    }
    if (fingerprint != sort->fingerprint)
        fail("wrong answer: the output does not have the same numbers as the input");
    free(text);
}

/* About how many numbers are coming; SIZE_MAX from a pipe. Too low a guess only makes more runs. */
static size_t expected_keys(const struct sort *sort) {
    struct stat status;
    if (!sort->reader)
        return sort->generated;
    if (fstat(sort->reader->text.fd, &status) != 0 || !S_ISREG(status.st_mode))
        return SIZE_MAX;
    return (size_t)status.st_size / LONGEST_LINE;
}

static void divide_memory(struct sort *sort, size_t bytes, int threads) {
    /* Longer runs gain nothing, and a generous --memory should not fail to be allocated. */
    enum { MOST_SHARE = 1 << 30 };
    sort->threads = (int)smaller((size_t)threads, larger(bytes / LEAST_THREAD_MEMORY, 1));
    size_t keys_each =
        smaller(expected_keys(sort) / (size_t)sort->threads, MOST_SHARE / sizeof(int64_t));
    size_t useful = keys_each * sizeof(int64_t) + LEAST_THREAD_MEMORY;
    sort->share = smaller(bytes / (size_t)sort->threads, useful) / CACHE_LINE * CACHE_LINE;
    sort->memory = allocate((size_t)sort->threads, sort->share);
    sort->runs.length = sort->share / sizeof(int64_t);
}

/* Beside OUT rather than in /tmp, which is often memory. */
static const char *default_scratch_directory(const struct output *output) {
    const char *chosen = getenv("TMPDIR");
    return chosen && *chosen ? chosen : output->direct ? "/tmp" : output->directory;
}

/* The output has only numbers, so in place of the input it would take the only copy of a title. */
static void refuse_to_lose_headings(const struct reader *reader, const struct output *output) {
    struct stat in, out;
    if (reader->headings > 0 && !output->direct && fstat(reader->text.fd, &in) == 0 &&
        stat(output->target, &out) == 0 && in.st_dev == out.st_dev && in.st_ino == out.st_ino)
        fail("sorting %s in place would lose its heading; give another OUT", output->file.name);
}

int main(int argc, char **argv) {
    const uint64_t not_given = UINT64_MAX;
    uint64_t memory = 64 << 20;
    struct sort sort = {.generated = not_given, .seed = 1};
    const struct command command = {
        .operands = "IN OUT",
        .most_operands = 2,
        .about = "Sorts a file with one signed 64-bit integer on each line, in a fixed amount "
                 "of memory.\n"
                 "OUT, which may be IN, is replaced only by a whole, checked result.\n"
                 "Use - for standard input or output.",
        .settings = {{"memory", "memory for data, such as 64K or 1G (default: 64M)",
                      .size = &memory, .least = LEAST_MEMORY, .most = SIZE_MAX},
                     {"temp", "the folder for temporary files (default: $TMPDIR, or OUT's)",
                      .text = &sort.scratch_directory},
                     {"generate", "sort N random numbers; give no IN", .number = &sort.generated,
                      .most = INT64_MAX},
                     SEED_SETTING(&sort.seed)},
    };
    struct arguments arguments = parse_arguments(argc, argv, &command);
    bool generating = sort.generated != not_given;
    if (arguments.count != (generating ? 1 : 2))
        usage_error(generating ? "with --generate, give OUT only" : "give both IN and OUT");

    double start = seconds_now();
    sort.text_bytes = smaller(memory / 8, MOST_TEXT_BUFFER);
    struct reader reader;
    if (!generating) {
        static const struct columns columns = {.count = 1, .description = "one integer"};
        reader = reader_open(arguments.operands[0], sort.text_bytes, &columns);
        sort.reader = &reader;
    }
    static struct output output;
    output_open(&output, arguments.operands[arguments.count - 1]);
    if (!sort.scratch_directory)
        sort.scratch_directory = default_scratch_directory(&output);
    divide_memory(&sort, memory - sort.text_bytes, arguments.threads);

    sort.runs.file = scratch_open(sort.scratch_directory);
    mylib_mutex_init(&sort.input_lock);
    team_run(sort.threads, make_runs, &sort);
    if (sort.reader) {
        refuse_to_lose_headings(sort.reader, &output);
        reader_close(sort.reader);
    }
    size_t runs = run_count(sort.runs);
    int passes = reduce_runs(&sort) + 1;
    write_text(&sort, output.file);
    free(sort.memory);

    /* The report goes first: if it cannot be printed, that too is an error that leaves OUT alone.
     */
    fprintf(output.direct ? stderr : stdout,
            "seconds %.6f\nnumbers %zu\nruns %zu\npasses %d\ncheck ok\n", seconds_now() - start,
            sort.runs.keys, runs, passes);
    int status = finish();
    output_commit(&output);
    return status;
}
