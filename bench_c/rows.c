/* The standard workloads, each with the ratios that it should reach. */
#include "bench.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#define EACH(type, variable, ...)                                                                  \
    for (type variable##_all[] = {__VA_ARGS__}, *variable = variable##_all;                        \
         variable < variable##_all + COUNT_OF(variable##_all); variable++)
#define ROW(...) add_row(rows, (struct row){.family = __VA_ARGS__})
#define STEPS(in, out) .inside = in, .outside = out

typedef const char *text;

void add_row(struct rows *rows, struct row row) {
    if (row.locks == 0)
        row.locks = 1;
    rows->at = resize(rows->at, rows->count + 1, sizeof row);
    rows->at[rows->count++] = row;
}

static void rwlock_rows(struct rows *rows) {
    ROW("rwlock", 1, .writes = 0, .targets = {{"glibc", 1.2}, {"empty", 0.8}});
    ROW("rwlock", 1, .writes = 100, .targets = {{"glibc", 1.2}});
    ROW("rwlock", 2, .writes = 0,
        .targets = {{"glibc", 7}, {"book", 3}, {"ck", 3}, {"nsync", 3}, {"parking_lot", 3}});
    EACH(int, threads, 2, 8)
        EACH(double, writes, 0.1, 1, 10, 50)
            ROW("rwlock", *threads, *writes, STEPS(10, 10),
                .targets = {{"glibc", 1.3}, {"nsync", 1}, {"parking_lot", 1}});
}

static void barrier_rows(struct rows *rows) {
    EACH(text, family, "barrier", "logbarrier") {
        ROW(*family, 2, .targets = {{"glibc", 50}, {"ck", 0.8}});
        EACH(int, threads, 3, 4, 8, 32, 128)
            ROW(*family, *threads, .targets = {{"glibc", 2}});
    }
}

static void queue_lock_rows(struct rows *rows) {
    EACH(text, family, "ticket", "mcs") {
        ROW(*family, 1, 100, .targets = {{"glibc", 1.2}});
        ROW(*family, 2, 100, STEPS(20, 100), .targets = {{"ck", 0.9}});
        ROW(*family, 8, 100, STEPS(20, 100), .targets = {{"glibc", 1.0 / 25}});
    }
}

static void classic_lock_rows(struct rows *rows) {
    EACH(text, family, "peterson", "kessels", "bakery", "anderson", "graunke_thakkar", "tournament") {
        struct target target = {strcmp(*family, "anderson") == 0 ? "ck" : NULL, 0.9};
        ROW(*family, 1, 100);
        ROW(*family, 2, 100, STEPS(20, 100), .targets = {target});
        if (!find_contender("mylib", *family)->max_threads)
            ROW(*family, 8, 100, STEPS(20, 100));
    }
}

static void mutex_rows(struct rows *rows) {
    ROW("mutex", 1, 100, .targets = {{"glibc", 1.5}, {"nsync", 1}, {"parking_lot", 1}});
    EACH(int, threads, 2, 4, 8, 32)
        ROW("mutex", *threads, 100, .targets = {{"glibc", 3}, {"nsync", 1}, {"parking_lot", 1}});
    EACH(int, threads, 2, 8, 32) {
        ROW("mutex", *threads, 100, STEPS(20, 100), .targets = {{"glibc", 1}});
        ROW("mutex", *threads, 100, STEPS(200, 2000), .targets = {{"glibc", 1}});
    }
}

static void busy_rows(struct rows *rows) {
#define BUSY .neighbours = usable_cores(), .targets = {{"glibc", 0.9}}
    EACH(text, family, "barrier", "logbarrier")
        EACH(int, threads, 2, 8, 32)
            ROW(*family, *threads, BUSY);
    EACH(int, threads, 2, 8) {
        EACH(double, writes, 1, 50)
            ROW("rwlock", *threads, *writes, STEPS(10, 10), BUSY);
        ROW("mutex", *threads, 100, STEPS(20, 100), BUSY);
    }
#undef BUSY
}

/* The textbook's figure 7.3. */
static void book_experiment_rows(struct rows *rows) {
    EACH(text, family, "barrier", "logbarrier")
        EACH(int, threads, 2, 4, 8, 16, 32, 64)
            ROW(*family, *threads, .episodes = 1000);
}

struct rows standard_rows(void) {
    struct rows rows = {0};
    rwlock_rows(&rows);
    barrier_rows(&rows);
    queue_lock_rows(&rows);
    classic_lock_rows(&rows);
    mutex_rows(&rows);
    busy_rows(&rows);
    book_experiment_rows(&rows);
    return rows;
}

void name_row(const struct row *row, char name[NAME_SIZE]) {
    enum kind kind = find_family(row->family)->kind;
    char *end = name + sprintf(name, "%s/t%d", row->family, row->threads);
    if (kind == READ_WRITE || (kind == EXCLUSIVE && row->writes != 100))
        end += sprintf(end, "/w%g", row->writes);
    if (kind != BARRIER)
        end += sprintf(end, "/%d-%d", row->inside, row->outside);
    if (row->locks > 1)
        end += sprintf(end, "/l%d", row->locks);
    if (row->episodes)
        end += sprintf(end, "/x%d", row->episodes);
    if (row->neighbours == usable_cores())
        strcpy(end, "/busy");
    else if (row->neighbours)
        sprintf(end, "/busy%d", row->neighbours);
}

static bool has_part(const struct row *row, const char *glob) {
    char name[NAME_SIZE], *rest = name;
    name_row(row, name);
    for (char *part; (part = strsep(&rest, "/"));)
        if (fnmatch(glob, part, 0) == 0)
            return true;
    return false;
}

bool row_matches(const struct row *row, const char *pattern) {
    char *copy = strcpy(resize(NULL, strlen(pattern) + 1, 1), pattern), *rest = copy;
    bool matches = true;
    for (char *glob; matches && (glob = strsep(&rest, "/"));)
        matches = !*glob || has_part(row, glob);
    free(copy);
    return matches;
}
