/* The table and the CSV. */
#include "bench.h"

#include <gnu/libc-version.h>
#include <math.h>
#include <string.h>

#define NAMES "%-38s %-15s "
#define FIGURES "%8s %8s %7s %9s "
/* As wide as FIGURES. */
#define REMARK "%-35s "
#define BRIEF "%-46s %9s %9s %7s %9s %9s %7s\n"
#define SCORE "%7s %-13s %s\n"

static const char *const outcomes[] = {
    [OK] = "ok", [WRONG] = "wrong", [HUNG] = "hung", [FAILED] = "failed"};

/* A short string that can be returned, and passed straight to printf. */
struct cell {
    char text[48];
};

static struct cell three_digits(double value, const char *unit) {
    struct cell cell;
    int decimals = value >= 99.95 ? 0 : value >= 9.995 ? 1 : value >= 0.1 ? 2 : 3;
    snprintf(cell.text, sizeof cell.text, "%.*f%s", decimals, value, unit);
    return cell;
}

static struct cell duration(double ns) {
    static const char *const units[] = {" ns", " us", " ms", " s "};
    size_t unit = 0;
    if (isnan(ns))
        return (struct cell){""};
    for (; ns >= 999.5 && unit + 1 < COUNT_OF(units); unit++)
        ns /= 1000;
    return three_digits(ns, units[unit]);
}

static struct cell percentage(double share) {
    struct cell cell = {""};
    if (!isnan(share))
        snprintf(cell.text, sizeof cell.text, "%.0f%%", 100 * share);
    return cell;
}

static const char *verdict(const struct score *score) {
    return !score->target || isnan(score->value) ? "" : target_met(score) ? "met" : "missed";
}

void print_table_heading(const struct options *options) {
    const char *subject = options->subject ? options->subject : "mylib";
    int cores = usable_cores();
    if (options->brief) {
        printf("%-46s %27s %27s\n", "", "---------- time -----------", "----------- CPU -----------");
        printf(BRIEF, "", "glibc", subject, "gain", "glibc", subject, "gain");
        return;
    }
    printf("%d usable core%s, glibc %s.%s\n", cores, cores == 1 ? "" : "s", gnu_get_libc_version(),
           cores == 1 ? " The targets are meant for two cores or more." : "");
    printf("Ratio: the peer's time divided by %s's, so above 1 %s is faster.\n", subject, subject);
    printf("Time and CPU are for one operation, one run of a program, or all N barriers of an xN row.\n\n");
    printf(NAMES FIGURES SCORE, "row", "lock", "time", "CPU", "slowest", "max wait", "ratio",
           "spread", "target");
}

static void print_ratio(const struct score *ratio) {
    char spread[2 * sizeof(struct cell)] = "", target[32] = "";
    bool known = !isnan(ratio->value);
    if (known)
        snprintf(spread, sizeof spread, "%s-%s", three_digits(ratio->least, "").text,
                 three_digits(ratio->most, "").text);
    if (ratio->target)
        snprintf(target, sizeof target, "%.3gx %s", ratio->target, verdict(ratio));
    printf(SCORE, known ? three_digits(ratio->value, "x").text : "", spread, target);
}

static void print_share(const struct score *share) {
    char spread[2 * sizeof(struct cell)], target[2 * sizeof(struct cell)];
    snprintf(spread, sizeof spread, "%s-%s", percentage(share->least).text,
             percentage(share->most).text);
    snprintf(target, sizeof target, "%s %s", percentage(share->target).text, verdict(share));
    printf(NAMES REMARK SCORE, "", "", "  slowest thread's share", percentage(share->value).text,
           spread, target);
}

/* The further lines that a shape or a program has under each contender. */
static void print_further_costs(const struct line *line) {
    static const char *const labels[COSTS] = {
        [CPU] = "CPU", [MEDIAN] = "median latency", [P99] = "99th percentile"};
    for (enum cost cost = CPU; cost < COSTS; cost++) {
        char remark[NAME_SIZE];
        if (isnan(cost == CPU ? line->ratios[CPU].value : line->summary.cost[cost]))
            continue;
        snprintf(remark, sizeof remark, "  %-15s %8s", labels[cost],
                 duration(line->summary.cost[cost]).text);
        printf(NAMES REMARK, "", "", remark);
        print_ratio(&line->ratios[cost]);
    }
}

static void print_line(const char *heading, const struct row *row, const struct line *line) {
    const struct sample *sample = &line->summary;
    char lock[NAME_SIZE];
    bool same_family = strcmp(line->contender->family, row->family) == 0;
    snprintf(lock, sizeof lock, "%s%s%s", line->contender->library, same_family ? "" : ":",
             same_family ? "" : line->contender->family);
    if (sample->outcome != OK) {
        printf(NAMES "%8s\n", heading, lock, outcomes[sample->outcome]);
        return;
    }
    int count = row->episodes ? row->episodes : 1;
    printf(NAMES FIGURES, heading, lock, duration(sample->cost[TIME] * count).text,
           duration(sample->cost[CPU] * count).text, percentage(sample->slowest_share).text,
           duration(sample->longest_wait_ns).text);
    print_ratio(&line->ratios[TIME]);
    if (line->share.target)
        print_share(&line->share);
    if (line->contender->kind == SHAPE || line->contender->kind == PROGRAM)
        print_further_costs(line);
}

static void print_brief_line(const char *name, const struct line *ours, const struct line *peer) {
    const struct line *failed = ours->summary.outcome != OK ? ours : peer;
    if (failed->summary.outcome != OK) {
        printf("%-46s %s: %s\n", name, failed->contender->library, outcomes[failed->summary.outcome]);
        return;
    }
    printf(BRIEF, name, duration(peer->summary.cost[TIME]).text,
           duration(ours->summary.cost[TIME]).text, three_digits(peer->ratios[TIME].value, "x").text,
           duration(peer->summary.cost[CPU]).text, duration(ours->summary.cost[CPU]).text,
           three_digits(peer->ratios[CPU].value, "x").text);
}

void print_table_row(const struct comparison *comparison, const struct options *options) {
    const struct row *row = comparison->row;
    char name[NAME_SIZE];
    name_row(row, name);
    if (options->brief) {
        if (comparison->count > 1)
            print_brief_line(row->caption ? row->caption : name, &comparison->lines[0],
                             &comparison->lines[1]);
        return;
    }
    for (int i = 0; i < comparison->count; i++)
        print_line(i == 0 ? name : "", row, &comparison->lines[i]);
}

/* The mean has a target only when it is of all the lock-bound programs. */
static void print_geometric_mean(struct tally *tally) {
    struct rows standard = standard_rows();
    int all = 0;
    for (size_t i = 0; i < standard.count; i++)
        all += standard.at[i].lock_bound;
    struct score speed = {.value = exp(tally->log_ratios[TIME] / tally->lock_bound),
                          .target = LOCK_BOUND_TARGET};
    printf("\nGeometric mean of %d of the %d lock-bound programs: time %.2fx, CPU %.2fx",
           tally->lock_bound, all, speed.value, exp(tally->log_ratios[CPU] / tally->lock_bound));
    if (tally->lock_bound == all) {
        printf("; target %gx %s", speed.target, verdict(&speed));
        tally->targets++;
        tally->met += target_met(&speed);
    }
    puts(".");
}

static bool is_a_target(const char *peer, const struct rows *rows) {
    for (const struct row *row = rows->at; row < rows->at + rows->count; row++)
        for (int i = 0; i < MAX_TARGETS && row->targets[i].peer; i++)
            if (strcmp(row->targets[i].peer, peer) == 0)
                return true;
    return false;
}

void print_tally(struct tally tally, const struct options *options) {
    static const char *const optional[] = {"ck", "nsync", "parking_lot", "omp_dynamic", "omp_guided"};
    if (options->brief)
        return;
    if (tally.lock_bound)
        print_geometric_mean(&tally);
    if (tally.targets)
        printf("\n%d of %d targets met.\n", tally.met, tally.targets);
    for (size_t i = 0; i < COUNT_OF(optional) && options->peers.count == 0; i++)
        if (!is_built_in(optional[i]) && is_a_target(optional[i], &options->rows))
            printf("%s is not in this build, so its targets were not tried.\n", optional[i]);
}

void print_csv_heading(FILE *file) {
    fputs("row,family,threads,writes_percent,inside,outside,locks,neighbours,episodes,rounds,"
          "role,library,lock,outcome,ns,cpu_ns,slowest_share,longest_wait_ns,"
          "ratio,ratio_min,ratio_max,target,verdict,"
          "cpu_ratio,cpu_ratio_min,cpu_ratio_max,cpu_target,cpu_verdict,"
          "p50_ratio,p50_ratio_min,p50_ratio_max,p50_target,p50_verdict,"
          "p99_ratio,p99_ratio_min,p99_ratio_max,p99_target,p99_verdict,"
          "p50_ns,p99_ns,share_min,share_max,share_target,share_verdict,a,b,one_core\n",
          file);
}

static void print_number(FILE *file, bool present, double value) {
    if (present && !isnan(value))
        fprintf(file, "%.6g", value);
    fputc(',', file);
}

/* All of it but its value. */
static void print_range_and_verdict(FILE *file, const struct score *score) {
    print_number(file, !isnan(score->value), score->least);
    print_number(file, !isnan(score->value), score->most);
    print_number(file, score->target != 0, score->target);
    fprintf(file, "%s,", verdict(score));
}

void print_csv_row(FILE *file, const struct comparison *comparison) {
    const struct row *row = comparison->row;
    char name[NAME_SIZE];
    name_row(row, name);
    for (int i = 0; i < comparison->count; i++) {
        const struct line *line = &comparison->lines[i];
        const struct sample *sample = &line->summary;
        fprintf(file, "%s,%s,%d,%g,%d,%d,%d,%d,%d,%d,%s,%s,%s,%s,", name, row->family, row->threads,
                row->writes, row->inside, row->outside, row->locks, row->neighbours, row->episodes,
                comparison->rounds, i == 0 ? "subject" : "peer", line->contender->library,
                line->contender->family, outcomes[sample->outcome]);
        print_number(file, sample->outcome == OK, sample->cost[TIME]);
        print_number(file, sample->outcome == OK, sample->cost[CPU]);
        print_number(file, sample->outcome == OK, sample->slowest_share);
        print_number(file, sample->outcome == OK, sample->longest_wait_ns);
        for (enum cost cost = 0; cost < COSTS; cost++) {
            print_number(file, true, line->ratios[cost].value);
            print_range_and_verdict(file, &line->ratios[cost]);
        }
        print_number(file, sample->outcome == OK, sample->cost[MEDIAN]);
        print_number(file, sample->outcome == OK, sample->cost[P99]);
        print_range_and_verdict(file, &line->share);
        fprintf(file, "%d,%d,%d\n", row->a, row->b, row->one_core);
    }
}
