#include "driver.h"

#include <getopt.h>
#include <math.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#define USAGE                                                                                      \
    "usage: %s [--rounds N] [--list] [WORD]...\nRuns the rows whose names have every WORD.\n"

enum { RUN_MS = 30, TIMEOUT_MS = 120000 };

static struct trial *trials;
static size_t trial_count;

void add_trial(struct trial trial, const char *name, ...) {
    va_list arguments;
    va_start(arguments, name);
    vsnprintf(trial.name, sizeof trial.name, name, arguments);
    va_end(arguments);
    trials = resize(trials, trial_count + 1, sizeof *trials);
    trials[trial_count++] = trial;
}

/* Stands in for measure.c's. */
struct sample measure(const struct row *row, const struct contender *contender, int run_ms) {
    const struct trial *trial = (const struct trial *)row;
    return trial->measure(trial, contender, run_ms);
}

struct member {
    pthread_t thread;
    void (*body)(void *, int);
    void *shared;
    int id;
};

static void *member_main(void *argument) {
    struct member *member = argument;
    member->body(member->shared, member->id);
    return NULL;
}

void run_team(int threads, void (*body)(void *shared, int id), void *shared) {
    struct member *members = resize(NULL, threads, sizeof *members);
    for (int id = 0; id < threads; id++) {
        members[id] = (struct member){.body = body, .shared = shared, .id = id};
        int error = pthread_create(&members[id].thread, NULL, member_main, &members[id]);
        if (error)
            die("cannot start thread %d of %d: %s", id + 1, threads, strerror(error));
    }
    for (int id = 0; id < threads; id++)
        pthread_join(members[id].thread, NULL);
    free(members);
}

static void print_time(double ns) {
    bool long_time = ns >= 1e5;
    printf(" %8.1f %s", long_time ? ns / 1e6 : ns, long_time ? "ms" : "ns");
}

static void print_line(const char *name, const struct line *line) {
    const struct sample *sample = &line->summary;
    printf("%-32s %-12s", name, line->contender->library);
    if (sample->outcome != OK) {
        puts(sample->outcome == WRONG ? " wrong" : sample->outcome == HUNG ? " hung" : " failed");
        return;
    }
    print_time(sample->cost[TIME]);
    print_time(sample->cost[CPU]);
    if (sample->slowest_share > 0)
        printf(" %6.0f%%", 100 * sample->slowest_share);
    else
        printf(" %7s", "");
    const struct score *ratio = &line->ratios[TIME];
    if (!isnan(ratio->value))
        printf(" %6.2fx %6.2f-%-6.2f", ratio->value, ratio->least, ratio->most);
    if (!isnan(ratio->value) && ratio->target)
        printf(" %gx %s", ratio->target, ratio->value >= ratio->target ? "met" : "missed");
    putchar('\n');
}

/* Returns whether every contender finished with the right answer. */
static bool run_trial(const struct trial *trial, const struct options *options) {
    struct comparison comparison = compare(&trial->row, options);
    bool right = true;
    for (int i = 0; i < comparison.count; i++) {
        print_line(i == 0 ? trial->name : "", &comparison.lines[i]);
        right &= comparison.lines[i].summary.outcome == OK;
    }
    return right;
}

static bool has_every_word(const char *name, char **words) {
    for (; *words; words++)
        if (!strstr(name, *words))
            return false;
    return true;
}

static int parse_rounds(const char *text) {
    char *end;
    long rounds = strtol(text, &end, 10);
    if (*end || rounds < 1 || rounds > MAX_ROUNDS)
        die("--rounds must be from 1 to %d, not '%s'", MAX_ROUNDS, text);
    return (int)rounds;
}

int main(int argc, char **argv) {
    static const struct option table[] = {{"rounds", required_argument, NULL, 'r'},
                                          {"list", no_argument, NULL, 'l'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    struct options options = {.subject = "mylib", .run_ms = RUN_MS, .timeout_ms = TIMEOUT_MS};
    for (int found; (found = getopt_long(argc, argv, "h", table, NULL)) != -1;) {
        if (found == 'r') {
            options.rounds = parse_rounds(optarg);
        } else if (found == 'l') {
            options.list = true;
        } else {
            fprintf(found == 'h' ? stdout : stderr, USAGE, argv[0]);
            return found == 'h' ? 0 : 2;
        }
    }

    int matches = 0, failures = 0;
    for (const struct trial *trial = trials; trial < trials + trial_count; trial++) {
        if (!has_every_word(trial->name, argv + optind))
            continue;
        if (matches++ == 0 && !options.list)
            printf("%d usable cores. Ratio: the peer's time divided by mylib's.\n\n"
                   "%-45s %11s %11s %7s %7s %13s target\n",
                   usable_cores(), "row", "time", "CPU", "slowest", "ratio", "spread   ");
        if (options.list)
            puts(trial->name);
        else
            failures += !run_trial(trial, &options);
    }
    if (matches == 0)
        die("no row has those words in its name; try --list");
    return failures != 0;
}
