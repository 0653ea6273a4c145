/* The table and the CSV. */
#include "bench.h"

#include <gnu/libc-version.h>
#include <string.h>

#define COLUMNS "%-27s %-15s %8s %8s %7s %9s %7s %-13s %s\n"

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
    for (; ns >= 999.5 && unit + 1 < COUNT_OF(units); unit++)
        ns /= 1000;
    return three_digits(ns, units[unit]);
}

bool target_met(const struct line *line) { return line->has_ratio && line->ratio >= line->target; }

static const char *verdict(const struct line *line) {
    return !line->target || !line->has_ratio ? "" : target_met(line) ? "met" : "missed";
}

void print_table_heading(const struct options *options) {
    int cores = usable_cores();
    printf("%d usable core%s, glibc %s.%s\n", cores, cores == 1 ? "" : "s", gnu_get_libc_version(),
           cores == 1 ? " The targets are meant for two cores or more." : "");
    printf("Ratio: the peer's time divided by %s's, so above 1 %s is faster.\n", options->subject,
           options->subject);
    printf("Time and CPU are for one operation; in an xN row, for all N barriers.\n\n");
    printf(COLUMNS, "row", "lock", "time", "CPU", "slowest", "max wait", "ratio", "spread",
           "target");
}

static void print_line(const char *heading, const struct row *row, const struct line *line) {
    const struct sample *sample = &line->summary;
    char lock[NAME_SIZE], share[16], spread[2 * sizeof(struct cell)] = "", target[32] = "";
    bool same_family = strcmp(line->contender->family, row->family) == 0;
    snprintf(lock, sizeof lock, "%s%s%s", line->contender->library, same_family ? "" : ":",
             same_family ? "" : line->contender->family);
    if (sample->outcome != OK) {
        printf("%-27s %-15s %8s\n", heading, lock, outcomes[sample->outcome]);
        return;
    }
    snprintf(share, sizeof share, "%.0f%%", 100 * sample->slowest_share);
    if (line->has_ratio)
        snprintf(spread, sizeof spread, "%s-%s", three_digits(line->ratio_min, "").text,
                 three_digits(line->ratio_max, "").text);
    if (line->target)
        snprintf(target, sizeof target, "%gx %s", line->target, verdict(line));
    int count = row->episodes ? row->episodes : 1;
    printf(COLUMNS, heading, lock, duration(sample->ns * count).text,
           duration(sample->cpu_ns * count).text, share, duration(sample->longest_wait_ns).text,
           line->has_ratio ? three_digits(line->ratio, "x").text : "", spread, target);
}

void print_table_row(const struct comparison *comparison) {
    char name[NAME_SIZE];
    name_row(comparison->row, name);
    for (int i = 0; i < comparison->count; i++)
        print_line(i == 0 ? name : "", comparison->row, &comparison->lines[i]);
}

void print_csv_heading(FILE *file) {
    fputs("row,family,threads,writes_percent,inside,outside,locks,neighbours,episodes,rounds,"
          "role,library,lock,outcome,ns,cpu_ns,slowest_share,longest_wait_ns,"
          "ratio,ratio_min,ratio_max,target,verdict\n",
          file);
}

static void print_number(FILE *file, bool present, double value) {
    if (present)
        fprintf(file, "%.6g", value);
    fputc(',', file);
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
        print_number(file, sample->outcome == OK, sample->ns);
        print_number(file, sample->outcome == OK, sample->cpu_ns);
        print_number(file, sample->outcome == OK, sample->slowest_share);
        print_number(file, sample->outcome == OK, sample->longest_wait_ns);
        print_number(file, line->has_ratio, line->ratio);
        print_number(file, line->has_ratio, line->ratio_min);
        print_number(file, line->has_ratio, line->ratio_max);
        print_number(file, line->target != 0, line->target);
        fprintf(file, "%s\n", verdict(line));
    }
}
