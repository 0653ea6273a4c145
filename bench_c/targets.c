/* The standard rows of every suite, each with the ratios that it should reach. A ratio is the
 * peer's cost divided by ours. */
#include "bench.h"

#include <string.h>

#define EACH(type, variable, ...)                                                                  \
    for (type variable##_all[] = {__VA_ARGS__}, *variable = variable##_all;                        \
         variable < variable##_all + COUNT_OF(variable##_all); variable++)
#define ROW(...) add_row(rows, (struct row){.family = __VA_ARGS__})
#define STEPS(in, out) .inside = in, .outside = out

typedef const char *text;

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

static void list_rows(struct rows *rows) {
    EACH(int, keys, 128, 1024)
        EACH(int, updates, 10, 50)
            EACH(int, threads, 1, 2, 4, 8, 32) {
                double target = *threads > 1 ? 1 : 0;
                struct row row = {"list", *threads, *updates, .a = *keys,
                                  .targets = {{"glibc_mutex", target}, {"glibc_rwlock", target}}};
                sprintf(row.name, "list/keys%d/u%d/t%d", *keys, *updates, *threads);
                add_row(rows, row);
            }
}

static void worklist_rows(struct rows *rows) {
    static const text slopes[] = {"falling", "even", "rising"};
    EACH(int, steps, 20, 200, 2000)
        EACH(int, slope, 0, 1, -1) {
            struct row row = {"worklist", usable_cores(), .inside = *steps, .a = *slope,
                              .targets = {{"static", 0.95}, {"counter", 0.95},
                                          {"omp_dynamic", 0.95}, {"omp_guided", 0.95}}};
            sprintf(row.name, "worklist/steps%d/%s/t%d", *steps, slopes[*slope + 1], row.threads);
            add_row(rows, row);
        }
}

static void example_rows(struct rows *rows) {
#define EXAMPLE_ROW(title, words, ...)                                                             \
    ROW("example", 2, .name = title, .command = words " --threads 2", __VA_ARGS__)
#define WHOLE .targets = {{"glibc", 0}}
#define VECTOR .timer = "vector_seconds", .targets = {{"scalar", 0}}
#define PRIM .targets = {{"one_thread", 1}, {"glibc", 3}}
#define SORT_ROW(size)                                                                             \
    EXAMPLE_ROW("external_sort/" size "/whole", "external_sort --memory " size " random.txt out",  \
                .rival = "sort -n --parallel=2 -T . -S " size " -o out random.txt",                \
                .targets = {{"glibc", 0}, {"sort", 1}})
    EXAMPLE_ROW("minimum/whole", "minimum", WHOLE);
    EXAMPLE_ROW("minimum/scan", "minimum", VECTOR);
    EXAMPLE_ROW("maximum/whole", "maximum", WHOLE);
    EXAMPLE_ROW("maximum/loop", "maximum", VECTOR);
    EXAMPLE_ROW("hash_table/mutex/whole", "hash_table --lock mutex", WHOLE);
    EXAMPLE_ROW("hash_table/rwlock/whole", "hash_table --lock rwlock", WHOLE);
    EXAMPLE_ROW("phases/linear/whole", "phases --barrier linear", WHOLE);
    EXAMPLE_ROW("phases/log/whole", "phases --barrier log", WHOLE);
    EXAMPLE_ROW("prim/rounds", "prim", PRIM, .timer = "seconds");
    EXAMPLE_ROW("prim/whole", "prim", PRIM);
    SORT_ROW("64K");
    SORT_ROW("400K");
    SORT_ROW("1G");
}

const double LOCK_BOUND_TARGET = 1.3;
/* And each of those programs must reach these: the second is 1.1 times glibc's CPU. */
static const double LOCK_BOUND_FLOORS[COSTS] = {[TIME] = 0.95, [CPU] = 1 / 1.1};

/* Each takes about a second on two cores. */
static void program_rows(struct rows *rows) {
#define PROGRAM_ROW(title, count, words, ...)                                                      \
    ROW("program", count, .name = title, .command = words, .preload = true, __VA_ARGS__)
#define LOCK_BOUND .lock_bound = true, .targets = {{"glibc", LOCK_BOUND_FLOORS[TIME]}}
#define SYSBENCH_MUTEX(count)                                                                      \
    "sysbench mutex --threads=4 --mutex-num=" count " --mutex-locks=5000000 --mutex-loops=0 run"
#define DB_BENCH "db_bench --threads=4 --compression_type=none --db=db "
    PROGRAM_ROW("sysbench-mutex-1", 4, SYSBENCH_MUTEX("1"), LOCK_BOUND);
    PROGRAM_ROW("sysbench-mutex-4096", 4, SYSBENCH_MUTEX("4096"), LOCK_BOUND);
    PROGRAM_ROW("sysbench-threads", 8,
                "sysbench threads --threads=8 --thread-locks=2 --thread-yields=100 --events=3000 "
                "--time=0 run", LOCK_BOUND);
    PROGRAM_ROW("kccachetest-wicked", 4, "kccachetest wicked -th 4 200000", LOCK_BOUND);
    PROGRAM_ROW("cache_bench", 4,
                "cache_bench --threads=4 --ops_per_thread=250000 --num_shard_bits=0 "
                "--value_bytes=64 --cache_size=8000000", LOCK_BOUND);
    PROGRAM_ROW("db_bench-write", 4, DB_BENCH "--benchmarks=fillrandom --num=40000", LOCK_BOUND);
    PROGRAM_ROW("db_bench-read", 4,
                DB_BENCH "--benchmarks=fillseq,flush,readrandom --num=2000 --reads=150000 "
                         "--cache_numshardbits=0", LOCK_BOUND);
    PROGRAM_ROW("sysbench-default", 4, "sysbench mutex --threads=4 run");
    PROGRAM_ROW("pigz", 4, "pigz -p 4 -c ascending.txt");
    PROGRAM_ROW("zstd", 4, "zstd -T4 -9 -c ascending.txt");
    PROGRAM_ROW("python-threads", 4, "python3 ../threads.py 150000");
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
    list_rows(&rows);
    worklist_rows(&rows);
    example_rows(&rows);
    program_rows(&rows);
    return rows;
}

double target_for(const struct row *row, const struct contender *peer, enum cost cost) {
    if (cost != TIME) {
        const struct shape *shape = find_shape(row->family);
        bool applies = shape && (cost == CPU || shape->has_latency);
        if (strcmp(peer->library, "glibc") != 0)
            return 0;
        return row->lock_bound ? LOCK_BOUND_FLOORS[cost] : applies ? SHAPE_FLOORS[cost] : 0;
    }
    for (const struct target *t = row->targets; t < row->targets + MAX_TARGETS && t->peer; t++)
        if (find_contender(t->peer, row->family) == peer)
            return t->ratio;
    return 0;
}
