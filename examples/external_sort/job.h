/* All of external_sort but the sorting: its command line, its input, and its checked output. */
#ifndef EXAMPLES_SORT_JOB_H
#define EXAMPLES_SORT_JOB_H

#include "../common/options.h"
#include "../common/reader.h"
#include "files.h"

#define LEAST_MEMORY 1024
/* The buffer for text takes an eighth of memory, up to this size; a larger one gains nothing. */
#define MOST_TEXT_BUFFER 65536
#define LONGEST_LINE (sizeof "-9223372036854775808")

struct job {
    int threads;
    size_t memory;        /* The bytes that the sort may use. */
    size_t expected_keys; /* A guess, or SIZE_MAX from a pipe. A low one makes more runs. */
    const char *scratch_directory;

    /* The rest is for this file alone. */
    double start;
    bool generating;
    uint64_t generated, seed, keys;
    uint64_t fingerprint; /* The hashes of the keys read, less those of the keys written. */
    struct reader reader;
    struct output output;
    int64_t last_written;
    char *text;
    size_t text_length, text_bytes;
};

static inline size_t expected_keys(const struct job *job) {
    struct stat status;
    if (job->generating)
        return job->generated;
    if (fstat(job->reader.text.fd, &status) != 0 || !S_ISREG(status.st_mode))
        return SIZE_MAX;
    return (size_t)status.st_size / LONGEST_LINE;
}

/* Beside OUT rather than in /tmp, which is often memory. */
static inline const char *default_scratch_directory(const struct output *output) {
    const char *chosen = getenv("TMPDIR");
    return chosen && *chosen ? chosen : output->direct ? "/tmp" : output->directory;
}

/* The output has only numbers, so in place of the input it would take the only copy of a title. */
static inline void refuse_to_lose_headings(const struct reader *reader,
                                           const struct output *output) {
    struct stat in, out;
    if (reader->headings > 0 && !output->direct && fstat(reader->text.fd, &in) == 0 &&
        stat(output->target, &out) == 0 && in.st_dev == out.st_dev && in.st_ino == out.st_ino)
        fail("sorting %s in place would lose its heading; give another OUT", output->file.name);
}

/* Reads the command line and opens the files, or ends the program with the cause. */
static inline struct job *job_open(int argc, char **argv) {
    const uint64_t not_given = UINT64_MAX;
    uint64_t memory = 64 << 20;
    struct job *job = allocate(1, sizeof *job);
    *job = (struct job){.generated = not_given, .seed = 1, .last_written = INT64_MIN};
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
                      .text = &job->scratch_directory},
                     {"generate", "sort N random numbers; give no IN", .number = &job->generated,
                      .most = INT64_MAX},
                     SEED_SETTING(&job->seed)},
    };
    struct arguments arguments = parse_arguments(argc, argv, &command);
    job->generating = job->generated != not_given;
    if (arguments.count != (job->generating ? 1 : 2))
        usage_error(job->generating ? "with --generate, give OUT only" : "give both IN and OUT");

    job->start = seconds_now();
    job->threads = arguments.threads;
    job->text_bytes = smaller(memory / 8, MOST_TEXT_BUFFER);
    job->memory = memory - job->text_bytes;
    static const struct columns columns = {.count = 1, .description = "one integer"};
    if (!job->generating)
        job->reader = reader_open(arguments.operands[0], job->text_bytes, &columns);
    job->expected_keys = expected_keys(job);
    output_open(&job->output, arguments.operands[arguments.count - 1]);
    if (!job->scratch_directory)
        job->scratch_directory = default_scratch_directory(&job->output);
    return job;
}

/* Reads up to `most` keys, and returns how many. One thread at a time may call it. */
static inline size_t job_read(struct job *job, int64_t *keys, size_t most) {
    size_t count = 0;
    for (; count < most; count++, job->keys++) {
        if (job->generating ? job->keys == job->generated : !reader_row(&job->reader, &keys[count]))
            break;
        if (job->generating)
            keys[count] = (int64_t)random_at(job->seed, job->keys);
        job->fingerprint += random_at(0, (uint64_t)keys[count]);
    }
    return count;
}

/* Comes between the last read and the first write, whose buffer takes the place of the reader's. */
static inline void job_end_input(struct job *job) {
    if (!job->generating) {
        refuse_to_lose_headings(&job->reader, &job->output);
        reader_close(&job->reader);
    }
    job->text = allocate(job->text_bytes, 1);
}

/* Writes the key and a newline, and returns their length. It may fill LONGEST_LINE bytes. */
static inline size_t format_line(char *line, int64_t key) {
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

static inline void job_flush(struct job *job) {
    write_all(job->output.file, job->text, job->text_length, APPEND);
    job->text_length = 0;
}

/* Writes the next key of the result. */
static inline void job_write(struct job *job, int64_t key) {
    if (key < job->last_written)
        fail("wrong answer: %" PRId64 " came after %" PRId64, key, job->last_written);
    job->last_written = key;
    job->fingerprint -= random_at(0, (uint64_t)key);
    if (job->text_length + LONGEST_LINE > job->text_bytes)
        job_flush(job);
    job->text_length += format_line(job->text + job->text_length, key);
}

/* Checks the result, reports, and replaces OUT. Returns the program's exit status. */
static inline int job_finish(struct job *job, size_t runs, int passes) {
    job_flush(job);
    if (job->fingerprint != 0)
        fail("wrong answer: the output does not have the same numbers as the input");
    /* The report goes first, since failing to print it is an error that must leave OUT alone. */
    fprintf(job->output.direct ? stderr : stdout,
            "seconds %.6f\nnumbers %" PRIu64 "\nruns %zu\npasses %d\ncheck ok\n",
            seconds_now() - job->start, job->keys, runs, passes);
    int status = finish();
    output_commit(&job->output);
    free(job->text);
    free(job);
    return status;
}

#endif
