/* Runs a row's contenders in turn, round after round, and pairs their times. */
#include "bench.h"

#include <stdlib.h>
#include <string.h>

enum {
    DEFAULT_ROUNDS = 7,
    /* A fixed count of slow episodes takes seconds, and averages out within itself. */
    DEFAULT_FIXED_COUNT_ROUNDS = 3,
    /* Beside busy neighbours a run must span many time slices. */
    BUSY_RUN_FACTOR = 3,
};

static double target_for(const struct row *row, const struct contender *contender) {
    for (const struct target *t = row->targets; t < row->targets + MAX_TARGETS && t->peer; t++)
        if (find_contender(t->peer, row->family) == contender)
            return t->ratio;
    return 0;
}

static void add_peer(struct comparison *comparison, const struct contender *peer) {
    const struct row *row = comparison->row;
    if (!peer || (peer->max_threads && row->threads > peer->max_threads) ||
        (peer->allocates && row->locks > 1))
        return;
    for (int i = 1; i < comparison->count; i++)
        if (comparison->lines[i].contender == peer)
            return;
    if (comparison->count == MAX_CONTENDERS)
        die("a row can have at most %d peers", MAX_CONTENDERS - 1);
    comparison->lines[comparison->count++] =
        (struct line){.contender = peer, .target = target_for(row, peer)};
}

static void add_target_peers(struct comparison *comparison) {
    const struct row *row = comparison->row;
    for (const struct target *t = row->targets; t < row->targets + MAX_TARGETS && t->peer; t++)
        add_peer(comparison, find_contender(t->peer, row->family));
}

static void add_usual_peers(struct comparison *comparison) {
    const struct row *row = comparison->row;
    add_peer(comparison, find_contender("glibc", row->family));
    add_target_peers(comparison);
    if (row->neighbours && row->targets[0].peer)
        return; /* These runs are long, and only glibc is the yardstick. */
    bool crowded = row->threads + row->neighbours > usable_cores();
    for (const struct contender *c = all_contenders(); c; c = c->next)
        if (strcmp(c->family, row->family) == 0 && c != comparison->lines[0].contender &&
            !c->by_name_only && !(c->only_spins && crowded))
            add_peer(comparison, c);
}

static void choose_contenders(struct comparison *comparison, const struct options *options) {
    const char *family = comparison->row->family;
    comparison->lines[comparison->count++].contender = find_contender(options->subject, family);
    if (options->peers.count == 0)
        add_usual_peers(comparison);
    for (size_t i = 0; i < options->peers.count; i++) {
        const char *name = options->peers.at[i];
        if (strcmp(name, "usual") == 0)
            add_usual_peers(comparison);
        else if (strcmp(name, "targets") == 0)
            add_target_peers(comparison);
        else
            add_peer(comparison, find_contender(name, family));
    }
}

static int ascending(const void *a, const void *b) {
    double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

/* Leaves the values sorted. */
static double median(double *values, int count) {
    qsort(values, count, sizeof *values, ascending);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

static struct sample summarise(const struct sample *samples, int rounds) {
    double ns[MAX_ROUNDS], cpu_ns[MAX_ROUNDS], share[MAX_ROUNDS], longest_wait_ns = 0;
    for (int i = 0; i < rounds; i++) {
        ns[i] = samples[i].ns;
        cpu_ns[i] = samples[i].cpu_ns;
        share[i] = samples[i].slowest_share;
        if (samples[i].longest_wait_ns > longest_wait_ns)
            longest_wait_ns = samples[i].longest_wait_ns;
    }
    return (struct sample){OK, median(ns, rounds), median(cpu_ns, rounds), median(share, rounds),
                           longest_wait_ns};
}

static void pair(struct line *line, const struct sample *peer, const struct sample *subject,
                 int rounds) {
    double ratios[MAX_ROUNDS];
    for (int i = 0; i < rounds; i++)
        ratios[i] = peer[i].ns / subject[i].ns;
    line->has_ratio = true;
    line->ratio = median(ratios, rounds);
    line->ratio_min = ratios[0];
    line->ratio_max = ratios[rounds - 1];
}

struct comparison compare(const struct row *row, const struct options *options) {
    struct comparison comparison = {.row = row, .rounds = options->rounds};
    struct sample samples[MAX_CONTENDERS][MAX_ROUNDS];
    int run_ms = options->run_ms * (row->neighbours ? BUSY_RUN_FACTOR : 1);
    if (!comparison.rounds)
        comparison.rounds = row->episodes ? DEFAULT_FIXED_COUNT_ROUNDS : DEFAULT_ROUNDS;
    choose_contenders(&comparison, options);

    for (int round = 0; round < comparison.rounds; round++)
        for (int turn = 0; turn < comparison.count; turn++) {
            /* Back and forth, so that a drift in the machine favours nobody. */
            int i = round % 2 ? comparison.count - 1 - turn : turn;
            struct line *line = &comparison.lines[i];
            if (line->summary.outcome != OK)
                continue;
            samples[i][round] = measure_isolated(row, line->contender, run_ms, options->timeout_ms);
            line->summary.outcome = samples[i][round].outcome;
        }

    for (int i = 0; i < comparison.count; i++) {
        struct line *line = &comparison.lines[i];
        if (line->summary.outcome != OK)
            continue;
        line->summary = summarise(samples[i], comparison.rounds);
        if (i > 0 && comparison.lines[0].summary.outcome == OK)
            pair(line, samples[i], samples[0], comparison.rounds);
    }
    return comparison;
}
