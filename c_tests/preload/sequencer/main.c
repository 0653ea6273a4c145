/* Records sequences, and replays a recording. Each sequence has a process of its own, so that one
 * which ends with threads still blocked, or crashes, leaves nothing to the next. */
#include "sequencer.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { DEFAULT_PATIENCE_S = 10, MOST_DIFFERENCES = 3 };

static const char usage[] =
    "Usage: sequences record FILE THEME FIRST_SEED COUNT   write the outcomes (run it on glibc)\n"
    "       sequences replay FILE                          compare this run's with them\n"
    "       sequences show THEME SEED                      print one sequence\n"
    "       sequences themes\n"
    "TEST_TIMEOUT is the seconds that a step may take (10).";

/* The seed and the outcomes so far decide each call, so the calls need not be kept. */
struct recording {
    char theme[16];
    uint64_t seed;
    int64_t steps;
    struct outcome outcomes[MOST_STEPS];
};

/* Shared with the sequence's process, so that it can be told even after a crash. */
static struct run {
    struct sequence sequence;
    struct recording seen;
    bool is_complete, is_stuck;
} *run;

static int patience_s = DEFAULT_PATIENCE_S;

static _Noreturn __attribute__((format(printf, 1, 2))) void refuse(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    exit(2);
}

static int number(const char *what, const char *text, int least) {
    char *end;
    long long value = strtoll(text, &end, 10);
    if (end == text || *end || value < least || value > INT32_MAX)
        refuse("%s: '%s' is not a whole number from %d to %d", what, text, least, INT32_MAX);
    return (int)value;
}

static void play(void *argument) {
    const struct recording *reference = argument;
    struct sequence *s = &run->sequence;
    begin_sequence(s, find_theme(run->seen.theme), run->seen.seed);
    start_threads();
    while (next_call(s)) {
        const struct outcome *expected = reference ? &reference->outcomes[s->steps - 1] : NULL;
        struct outcome *outcome = &run->seen.outcomes[s->steps - 1];
        run->is_stuck = !run_step(s, expected, patience_s, outcome);
        run->seen.steps++;
        if (run->is_stuck || (expected && memcmp(outcome, expected, sizeof *outcome) != 0))
            _exit(0);
        note_outcome(s, outcome);
    }
    run->is_complete = true;
    _exit(0);
}

static void print_run(const struct recording *reference, int status) {
    const struct sequence *s = &run->sequence;
    printf("Theme %s, seed %llu:\n", run->seen.theme, (unsigned long long)run->seen.seed);
    print_objects(s);
    for (int step = 0; step < s->steps; step++) {
        print_call(s, step);
        if (reference && step == s->steps - 1) {
            printf("\n      recorded: ");
            print_outcome(s, step, &reference->outcomes[step]);
            printf("      this run");
        }
        printf(": ");
        if (step < run->seen.steps)
            print_outcome(s, step, &run->seen.outcomes[step]);
        else
            puts("the process ended");
    }
    if (run->is_stuck)
        printf("      (given up after %d s)\n", patience_s);
    if (WIFSIGNALED(status))
        printf("      (%s)\n", strsignal(WTERMSIG(status)));
}

/* Prints the sequence, and gives false, unless it ran to its end like `reference` (if any). */
static bool try_seed(const char *theme, uint64_t seed, struct recording *reference) {
    if (!find_theme(theme))
        refuse("there is no theme '%s'; `sequences themes` lists them", theme);
    memset(run, 0, sizeof *run);
    strcpy(run->seen.theme, theme);
    run->seen.seed = seed;
    int status;
    fflush(NULL);
    CHECK(waitpid(spawn_process(play, reference), &status, 0) > 0);
    if (run->is_complete && (!reference || reference->steps == run->seen.steps))
        return true;
    print_run(reference, status);
    return false;
}

static FILE *open_file(const char *path, const char *mode) {
    FILE *file = fopen(path, mode);
    if (!file)
        refuse("cannot open %s: %s", path, strerror(errno));
    return file;
}

static int record(const char *path, const char *theme, uint64_t first_seed, int count) {
    FILE *file = open_file(path, "w");
    for (int i = 0; i < count; i++) {
        if (!try_seed(theme, first_seed + i, NULL))
            return 1;
        if (fwrite(&run->seen, sizeof run->seen, 1, file) != 1 || fflush(file) != 0)
            refuse("cannot write %s: %s", path, strerror(errno));
    }
    return 0;
}

static int replay(const char *path) {
    FILE *file = open_file(path, "r");
    struct recording reference;
    int tried = 0, differences = 0;
    /* Unbuffered, because a child that exits would move the file's position. */
    setvbuf(file, NULL, _IONBF, 0);
    for (size_t size; differences < MOST_DIFFERENCES &&
                      (size = fread(&reference, 1, sizeof reference, file)) > 0; tried++) {
        if (size < sizeof reference || !memchr(reference.theme, 0, sizeof reference.theme))
            refuse("%s is not a whole recording", path);
        differences += !try_seed(reference.theme, reference.seed, &reference);
    }
    if (!tried)
        refuse("%s holds no sequence", path);
    printf("%d of %d sequences differ\n", differences, tried);
    return differences != 0;
}

int main(int argc, char **argv) {
    const char *command = argc > 1 ? argv[1] : "", *timeout = getenv("TEST_TIMEOUT");
    if (timeout)
        patience_s = number("TEST_TIMEOUT", timeout, 1);
    run = mmap(NULL, sizeof *run, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(run != MAP_FAILED);

    if (argc == 6 && strcmp(command, "record") == 0)
        return record(argv[2], argv[3], number("FIRST_SEED", argv[4], 0), number("COUNT", argv[5], 1));
    if (argc == 3 && strcmp(command, "replay") == 0)
        return replay(argv[2]);
    if (argc == 4 && strcmp(command, "show") == 0) {
        if (!try_seed(argv[2], number("SEED", argv[3], 0), NULL))
            return 1;
        print_run(NULL, 0);
        return 0;
    }
    if (argc != 2 || strcmp(command, "themes") != 0)
        refuse("%s", usage);
    print_theme_names(stdout);
    return 0;
}
