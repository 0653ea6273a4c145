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
    ROW("rwlock", 1, .writes = 0, .targets = {{"glibc", 1.2}, {"empty", 0.75}});
    ROW("rwlock", 1, .writes = 100, .targets = {{"glibc", 1.2}});
    ROW("rwlock", 2, .writes = 0,
        .targets = {{"glibc", 6}, {"book", 3}, {"ck", 3}, {"nsync", 3}, {"parking_lot", 3}});
    EACH(int, threads, 2, 8)
        EACH(double, writes, 0.1, 1, 10, 50)
            ROW("rwlock", *threads, *writes, STEPS(10, 10),
                .targets = {{"glibc", 1.3}, {"nsync", 1}, {"parking_lot", 1}});
    EACH(int, locks, 64, 4096, 1000000) {
#define TABLE STEPS(10, 10), .locks = *locks, .targets = {{"glibc", 1.2}, {"nsync", 0.9}}
        ROW("rwlock", 2, .writes = 1, TABLE);
        ROW("rwlock", 8, .writes = 10, TABLE);
#undef TABLE
    }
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
    ROW("mutex", 1, 100, .targets = {{"glibc", 1.5}, {"nsync", 0.95}, {"parking_lot", 0.95}});
    EACH(int, threads, 2, 4, 8, 32)
        ROW("mutex", *threads, 100, .least_share = 0.25,
            .targets = {{"glibc", 3}, {"nsync", 1}, {"parking_lot", 1}});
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

/* What every shape must reach against glibc. They are under 1 only to leave room for noise. */
static const double SHAPE_FLOORS[COSTS] = {[TIME] = 0.93, [CPU] = 0.85, [MEDIAN] = 0.7, [P99] = 0.6};

void add_shape_rows(struct rows *rows, struct row row) {
    if (!row.targets[0].peer)
        row.targets[0] = (struct target){"glibc", SHAPE_FLOORS[TIME]};
    add_row(rows, row);
    row.preload = true;
    add_row(rows, row);
}

static void shape_rows(struct rows *rows) {
#define SHAPE_ROW(name, count, ...)                                                                \
    add_shape_rows(rows, (struct row){.family = name, .threads = count, __VA_ARGS__})
#define SPEED(ratio) .targets = {{"glibc", ratio}}
#define BUSY .neighbours = usable_cores()
    SHAPE_ROW("queue", 2, .a = 0, SPEED(2));
    SHAPE_ROW("queue", 2, .a = 500);
    SHAPE_ROW("queue", 8, .a = 100, SPEED(2));
    SHAPE_ROW("queue", 8, .a = 5000);
    SHAPE_ROW("pool", 2, .a = 20, .b = 1000);
    SHAPE_ROW("pool", 5, .a = 50, .b = 1000);
    SHAPE_ROW("pool", 33, .a = 100, .b = 1000);
    SHAPE_ROW("pool", 5, .a = 1000, .b = 1000);
    SHAPE_ROW("broadcast", 2, .a = 200, SPEED(8));
    SHAPE_ROW("broadcast", 8, .a = 200, SPEED(2));
    SHAPE_ROW("broadcast", 64, .a = 200, SPEED(1.3));
    SHAPE_ROW("phases", 2, .a = 200, .b = 0, SPEED(10));
    SHAPE_ROW("phases", 8, .a = 200, .b = 0, SPEED(2.5));
    SHAPE_ROW("phases", 2, .a = 1000, .b = 30);
    SHAPE_ROW("phases", 8, .a = 1000, .b = 200);
    SHAPE_ROW("blocking", 4, .a = 50, .b = 50);
    SHAPE_ROW("blocking", 16, .a = 20, .b = 200);
    SHAPE_ROW("visitor", 2, .a = 50, .b = 20);
    SHAPE_ROW("visitor", 3, .a = 50, .b = 20, SPEED(1.3));
    SHAPE_ROW("visitor", 8, .a = 200, .b = 200);
    SHAPE_ROW("config", 2, .a = 20, .b = 200);
    SHAPE_ROW("config", 3, .a = 20, .b = 200, SPEED(1.3));
    SHAPE_ROW("config", 8, .a = 20, .b = 1000);
    SHAPE_ROW("buckets", 2, .a = 64, .b = 100, SPEED(1.2));
    SHAPE_ROW("buckets", 2, .a = 4096, .b = 20, SPEED(1.2));
    SHAPE_ROW("buckets", 8, .a = 1024, .b = 100, SPEED(1.2));
    SHAPE_ROW("buckets", 2, .a = 100000, .b = 0, SPEED(1.2));
    SHAPE_ROW("churn", 1, .a = 1);
    SHAPE_ROW("objects", 1, .a = 0, SPEED(1.2));
    SHAPE_ROW("pool", 33, .a = 100, .b = 1000, .one_core = true);
    SHAPE_ROW("queue", 8, .a = 100, .one_core = true, SPEED(2));
    SHAPE_ROW("broadcast", 64, .a = 200, BUSY);
    SHAPE_ROW("phases", 2, .a = 200, .b = 0, BUSY);
    SHAPE_ROW("phases", 8, .a = 200, .b = 0, BUSY);
    SHAPE_ROW("queue", 8, .a = 100, BUSY);
#undef BUSY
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
    shape_rows(&rows);
    return rows;
}

double target_for(const struct row *row, const struct contender *peer, enum cost cost) {
    if (cost != TIME) {
        const struct shape *shape = find_shape(row->family);
        bool applies = shape && (cost == CPU || shape->has_latency);
        return applies && strcmp(peer->library, "glibc") == 0 ? SHAPE_FLOORS[cost] : 0;
    }
    for (const struct target *t = row->targets; t < row->targets + MAX_TARGETS && t->peer; t++)
        if (find_contender(t->peer, row->family) == peer)
            return t->ratio;
    return 0;
}

void name_row(const struct row *row, char name[NAME_SIZE]) {
    enum kind kind = find_family(row->family)->kind;
    char *end = name + sprintf(name, "%s%s/t%d", kind == SHAPE ? "shape/" : "", row->family,
                               row->threads);
    if (kind == READ_WRITE || (kind == EXCLUSIVE && row->writes != 100))
        end += sprintf(end, "/w%g", row->writes);
    if (kind == SHAPE)
        end += sprintf(end, "/%d-%d", row->a, row->b);
    else if (kind != BARRIER)
        end += sprintf(end, "/%d-%d", row->inside, row->outside);
    if (row->locks > 1)
        end += sprintf(end, "/l%d", row->locks);
    if (row->episodes)
        end += sprintf(end, "/x%d", row->episodes);
    if (row->neighbours == usable_cores())
        end = stpcpy(end, "/busy");
    else if (row->neighbours)
        end += sprintf(end, "/busy%d", row->neighbours);
    if (row->one_core)
        end = stpcpy(end, "/one-core");
    if (row->preload)
        strcpy(end, "/preload");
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
