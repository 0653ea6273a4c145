/* Runs a row's contenders in turn, round after round, and pairs their times. */
#include "bench.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    DEFAULT_ROUNDS = 7,
    /* A fixed count of slow episodes takes seconds, and averages out within itself. */
    DEFAULT_FIXED_COUNT_ROUNDS = 3,
    /* A shape has up to four targets, and tails are noisy. So while one is missed, further batches
     * are run and pooled with the first. */
    SHAPE_BATCH_ROUNDS = 5,
    MOST_SHAPE_BATCHES = 3,
    /* Beside busy neighbours a run must span many time slices; a percentile needs many waits. */
    LONG_RUN_FACTOR = 3,
    /* A share says nothing until each thread has had several time slices. */
    THREADS_PER_SHARE_RUN = 8,
};

/* A latency below this counts as this much in a ratio: no application can tell the difference. */
static const double NEGLIGIBLE_NS[COSTS] = {[MEDIAN] = 1500, [P99] = 10000};

static struct line new_line(const struct contender *contender) {
    struct line line = {.contender = contender, .share.value = NAN};
    for (enum cost cost = 0; cost < COSTS; cost++)
        line.ratios[cost].value = NAN;
    return line;
}

static struct line new_peer_line(const struct row *row, const struct contender *peer) {
    struct line line = new_line(peer);
    for (enum cost cost = 0; cost < COSTS; cost++)
        line.ratios[cost].target = target_for(row, peer, cost);
    return line;
}

static void add_peer(struct comparison *comparison, const struct contender *peer) {
    const struct row *row = comparison->row;
    if (!peer || (peer->max_threads && row->threads > peer->max_threads) ||
        (peer->allocates && row->locks > 1) || !can_run(row, peer))
        return;
    for (int i = 1; i < comparison->count; i++)
        if (comparison->lines[i].contender == peer)
            return;
    if (comparison->count == MAX_CONTENDERS)
        die("a row can have at most %d peers", MAX_CONTENDERS - 1);
    comparison->lines[comparison->count++] = new_peer_line(row, peer);
}

static void add_target_peers(struct comparison *comparison) {
    const struct row *row = comparison->row;
    for (const struct target *t = row->targets; t < row->targets + MAX_TARGETS && t->peer; t++)
        add_peer(comparison, find_contender(t->peer, row->family));
}

static void add_usual_peers(struct comparison *comparison) {
    const struct row *row = comparison->row;
    if (kind_of(row) != EXAMPLE)
        add_peer(comparison, find_contender("glibc", row->family));
    add_target_peers(comparison);
    if (row->neighbours && row->targets[0].peer && !find_shape(row->family))
        return; /* These runs are long, and only glibc is the yardstick. */
    bool crowded = row->threads + row->neighbours > (row->one_core ? 1 : usable_cores());
    for (const struct contender *c = all_contenders(); c; c = c->next)
        if (strcmp(c->family, row->family) == 0 && c != comparison->lines[0].contender &&
            !c->by_name_only && !(c->only_spins && crowded))
            add_peer(comparison, c);
}

static void choose_contenders(struct comparison *comparison, const struct options *options) {
    const struct row *row = comparison->row;
    const char *family = row->family;
    struct line *subject = &comparison->lines[comparison->count++];
    *subject = new_line(find_contender(subject_of(row, options), family));
    subject->share.target = row->least_share;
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

/* Takes the median and the range of those values that are numbers, and reorders them. */
static void set_score(struct score *score, double *values, int rounds) {
    int count = 0;
    for (int i = 0; i < rounds; i++)
        if (!isnan(values[i]))
            values[count++] = values[i];
    qsort(values, count, sizeof *values, ascending);
    score->value = count ? (values[(count - 1) / 2] + values[count / 2]) / 2 : NAN;
    score->least = count ? values[0] : NAN;
    score->most = count ? values[count - 1] : NAN;
}

static void summarise(struct line *line, const struct sample *samples, int rounds) {
    double values[MAX_ROUNDS];
    struct score score;
    for (enum cost cost = 0; cost < COSTS; cost++) {
        for (int i = 0; i < rounds; i++)
            values[i] = samples[i].cost[cost];
        set_score(&score, values, rounds);
        line->summary.cost[cost] = score.value;
    }
    for (int i = 0; i < rounds; i++)
        values[i] = samples[i].longest_wait_ns;
    set_score(&score, values, rounds);
    line->summary.longest_wait_ns = score.most;
    for (int i = 0; i < rounds; i++)
        values[i] = samples[i].slowest_share;
    set_score(&line->share, values, rounds);
    line->summary.slowest_share = line->share.value;
}

static double felt(const struct sample *sample, enum cost cost) {
    return sample->cost[cost] < NEGLIGIBLE_NS[cost] ? NEGLIGIBLE_NS[cost] : sample->cost[cost];
}

static void pair(struct line *line, const struct sample *peer, const struct sample *subject,
                 int rounds) {
    double ratios[MAX_ROUNDS];
    for (enum cost cost = 0; cost < COSTS; cost++) {
        for (int i = 0; i < rounds; i++)
            ratios[i] = felt(&peer[i], cost) / felt(&subject[i], cost);
        set_score(&line->ratios[cost], ratios, rounds);
    }
}

static int run_length_ms(const struct row *row, const struct options *options) {
    if (row->neighbours || find_shape(row->family))
        return options->run_ms * LONG_RUN_FACTOR;
    return options->run_ms * (row->least_share ? 1 + row->threads / THREADS_PER_SHARE_RUN : 1);
}

typedef struct sample series[MAX_ROUNDS];

static void run_round(struct comparison *comparison, series *samples, const struct options *options) {
    const struct row *row = comparison->row;
    const int round = comparison->rounds++, run_ms = run_length_ms(row, options);
    for (int turn = 0; turn < comparison->count; turn++) {
        /* Back and forth, so that a drift in the machine favours nobody. */
        int i = round % 2 ? comparison->count - 1 - turn : turn;
        struct line *line = &comparison->lines[i];
        if (line->summary.outcome != OK)
            continue;
        samples[i][round] = measure_isolated(row, line->contender, run_ms, options);
        line->summary.outcome = samples[i][round].outcome;
    }
}

static void score_lines(struct comparison *comparison, series *samples) {
    for (int i = 0; i < comparison->count; i++) {
        struct line *line = &comparison->lines[i];
        if (line->summary.outcome != OK)
            continue;
        summarise(line, samples[i], comparison->rounds);
        if (i > 0 && comparison->lines[0].summary.outcome == OK)
            pair(line, samples[i], samples[0], comparison->rounds);
    }
}

bool target_met(const struct score *score) { return score->value >= score->target; }

static void tally_score(struct tally *tally, const struct score *score) {
    tally->targets += score->target != 0;
    tally->met += score->target != 0 && target_met(score);
}

static void tally_program(struct tally *tally, const struct line *line) {
    if (strcmp(line->contender->library, "glibc") != 0 || isnan(line->ratios[TIME].value))
        return;
    tally->lock_bound++;
    for (enum cost cost = TIME; cost <= CPU; cost++)
        tally->log_ratios[cost] += log(line->ratios[cost].value);
}

void tally_targets(struct tally *tally, const struct comparison *comparison) {
    for (int i = 0; i < comparison->count; i++) {
        if (comparison->row->lock_bound)
            tally_program(tally, &comparison->lines[i]);
        tally_score(tally, &comparison->lines[i].share);
        for (enum cost cost = 0; cost < COSTS; cost++)
            tally_score(tally, &comparison->lines[i].ratios[cost]);
    }
}

struct comparison compare(const struct row *row, const struct options *options) {
    struct comparison comparison = {.row = row};
    series samples[MAX_CONTENDERS];
    int rounds = options->rounds, batches = 1;
    if (!rounds && find_shape(row->family)) {
        rounds = SHAPE_BATCH_ROUNDS;
        batches = MOST_SHAPE_BATCHES;
    } else if (!rounds) {
        rounds = row->episodes ? DEFAULT_FIXED_COUNT_ROUNDS : DEFAULT_ROUNDS;
    }
    choose_contenders(&comparison, options);
    /* These fill the file cache with the program and its input. */
    for (int i = 0; i < options->warmup && kind_of(row) == PROGRAM; i++)
        measure_isolated(row, find_contender("glibc", row->family), options->run_ms, options);

    for (int batch = 1;; batch++) {
        for (int round = 0; round < rounds; round++)
            run_round(&comparison, samples, options);
        /* A copy, so that a lock that fails in a later batch keeps no score from this one. */
        struct comparison scored = comparison;
        struct tally tally = {0};
        score_lines(&scored, samples);
        tally_targets(&tally, &scored);
        if (batch == batches || tally.met == tally.targets || scored.lines[0].summary.outcome != OK)
            return scored;
    }
}
