/* The harness's vocabulary: a row (a workload) is run on contenders (locks), giving samples. */
#ifndef BENCH_H
#define BENCH_H

#include <sched.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

enum { MAX_THREADS = 4096, MAX_ROUNDS = 99, MAX_CONTENDERS = 16, MAX_TARGETS = 6, NAME_SIZE = 96 };

/* contenders.c: every lock and barrier that can be measured. */

/* From SHAPE on, each family is a workload of its own, and no other can stand in for it. */
enum kind { EXCLUSIVE, READ_WRITE, BARRIER, SHAPE, STRUCTURE, EXAMPLE, PROGRAM };

struct row;
struct run;
struct worker;

struct contender {
    const char *library, *family;
    enum kind kind;
    size_t size;
    bool (*init)(void *object, int threads);
    void (*work)(struct worker *);
    int max_threads;   /* 0 for no limit */
    bool only_spins;   /* needs a core per thread, so is left out of crowded rows unless asked for */
    bool allocates;    /* has memory for each thread, so is not made into a table */
    bool by_name_only; /* joins a row only as its target, or when asked for */
    bool preloaded;    /* runs under the preload */
    /* For a workload that has its own data: makes it, and counts the writes that reached it. */
    void (*furnish)(struct run *);
    uint64_t (*count_writes)(const struct run *);
    /* For one that times itself. It has a process of its own. */
    struct sample (*measure)(const struct row *, const struct contender *, const char *preload);
    struct contender *next;
};

void add_contender(struct contender *);
const struct contender *all_contenders(void);
/* Any library's lock of this family. */
const struct contender *find_family(const char *family);
/* The lock that `name` (LIBRARY or LIBRARY:FAMILY) puts up against `family`, or NULL. */
const struct contender *find_contender(const char *name, const char *family);
/* Whether the library, or the lock, that `name` stands for is in this build. */
bool is_built_in(const char *name);

/* rows.c: a workload and its name. */

/* What a ratio compares: wall and CPU time for an operation, and two percentiles of a latency. */
enum cost { TIME, CPU, MEDIAN, P99, COSTS };

struct target {
    const char *peer;
    double ratio;
};

struct row {
    const char *family;
    int threads;
    double writes;       /* percent of the operations */
    int inside, outside; /* steps in and between critical sections */
    int locks;
    int neighbours; /* busy processes */
    int episodes;   /* a barrier's fixed count; 0 to run by the clock */
    int a, b;       /* the parameters of a shape or a structure */
    bool one_core;
    bool preload;       /* the subject is the preload, not the library's own API */
    double least_share; /* the target for the subject's slowest thread; 0 for none */
    struct target targets[MAX_TARGETS]; /* a ratio of 0 only names a peer */

    char name[NAME_SIZE]; /* empty if the fields above spell it */
    const char *caption;  /* what the demo calls it */
    const char *command;  /* of a program or an example, with spaces between its words */
    const char *rival;    /* another command that does the same job */
    const char *timer;    /* the line of its report that has the time; NULL to time the process */
    bool lock_bound;      /* counts in the programs' geometric mean */
};

struct rows {
    struct row *at;
    size_t count;
};

void add_row(struct rows *, struct row);
enum kind kind_of(const struct row *);
void name_row(const struct row *, char name[NAME_SIZE]);
bool row_matches(const struct row *, const char *pattern);

/* targets.c: the standard rows of every suite, and their targets. */

struct rows standard_rows(void);
/* Adds it for the API and for the preload. */
void add_shape_rows(struct rows *, struct row);
/* The ratio to reach against this peer; 0 for none. */
double target_for(const struct row *, const struct contender *peer, enum cost);
/* For the geometric mean of all the lock-bound programs, against glibc. */
extern const double LOCK_BOUND_TARGET;

/* shapes/catalogue.c: the workloads that are shaped like applications. */

struct shape {
    const char *name, *summary;
    int a, b; /* the defaults; 0 for a parameter that it lacks */
    int least_threads, least_a, most_b; /* 0 for no limit */
    bool has_latency;
};

/* NULL if this family is no shape. */
const struct shape *find_shape(const char *name);
void print_shapes(void);
void check_shape_row(const struct row *);

/* options.c */

struct words {
    char **at;
    size_t count;
};

struct options {
    struct rows rows;
    const char *subject; /* NULL for each row's own */
    const char *preload;
    struct words peers; /* empty for each row's usual peers */
    int run_ms;
    int rounds, timeout_ms; /* 0 for the default */
    int warmup;             /* untimed runs before a program's rounds */
    const char *csv;
    bool list, quiet, brief;
};

struct options parse_options(int argc, char **argv);
const char *subject_of(const struct row *, const struct options *);

/* suites.c: which of the rows to run. */

struct selection {
    struct words wanted; /* suites and patterns */
    struct words skipped;
    bool by_words; /* a row's name must contain all that is wanted */
    bool with_target;
};

void select_rows(struct rows *, const struct selection *);
void print_suites(void);

/* programs/: examples and real programs, timed from outside. */

/* False for an example's peer that the row gives nothing to do. */
bool can_run(const struct row *, const struct contender *);
/* Leaves out, and names, the programs that are not installed. */
void skip_missing_programs(struct rows *);
/* Moves to the folder in which programs run, and writes the input that the command names. */
void enter_work_folder(const char *command);

/* measure.c: one run, in this process. isolate.c: the same in a child, beside its neighbours. */

enum outcome { OK, WRONG, HUNG, FAILED };

/* A figure that the workload does not have is NAN. */
struct sample {
    enum outcome outcome;
    double cost[COSTS];   /* in nanoseconds */
    double slowest_share; /* of an even share */
    double longest_wait_ns;
};

struct sample measure(const struct row *, const struct contender *, int run_ms);
struct sample measure_shape(const struct row *, const struct contender *, int run_ms);
/* Forks a child that the kernel kills when this process ends, however it ends. */
pid_t fork_dependant(void);
/* Writes the sample to a descriptor, and gives an exit status. */
int report_sample(struct sample, int reply_to);
struct sample measure_isolated(const struct row *, const struct contender *, int run_ms,
                               const struct options *);

/* restart.c: a run in a new image of the harness. */

#define RESTART_FLAG "--serve-run"

/* The path of a file that is given from the harness's own folder. */
const char *beside_harness(const char *path);
/* Has the programs that this process starts load the preload, under `name`. */
void add_preload(const char *path, char name[NAME_SIZE]);
_Noreturn void restart_for_run(const struct row *, const struct contender *, int run_ms,
                               const char *preload, int reply_to);
int serve_run(void);

/* compare.c: rounds of runs in turn. */

/* A median of the rounds, with their range. It is NAN if there was nothing to go by. */
struct score {
    double value, least, most;
    double target; /* 0 for none */
};

struct line {
    const struct contender *contender;
    struct sample summary; /* medians, but the longest wait of all rounds */
    struct score ratios[COSTS]; /* this contender's cost divided by the subject's */
    struct score share;         /* of its slowest thread */
};

struct comparison {
    const struct row *row;
    struct line lines[MAX_CONTENDERS]; /* the subject first */
    int count, rounds;
};

struct comparison compare(const struct row *, const struct options *);

struct tally {
    int targets, met;
    int lock_bound; /* programs that gave a ratio to glibc, and the sums of their logarithms */
    double log_ratios[COSTS];
};

bool target_met(const struct score *);
void tally_targets(struct tally *, const struct comparison *);

/* disturbance.c: whether the harness had the cores to itself. */

/* Seconds so far, summed over the usable cores. */
struct core_time {
    double all, idle, stolen, ours;
};

struct core_time read_core_time(void);
void warn_if_disturbed(struct core_time since, const char *row_name);

/* output.c */

void print_table_heading(const struct options *);
void print_table_row(const struct comparison *, const struct options *);
void print_tally(struct tally, const struct options *);
void print_csv_heading(FILE *);
void print_csv_row(FILE *, const struct comparison *);

/* system.c */

_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));
void *resize(void *array, size_t count, size_t size);
uint64_t now_ns(void);
uint64_t thread_cpu_ns(void);
uint64_t process_cpu_ns(void);
void sleep_ns(uint64_t);
cpu_set_t affinity(void);
int usable_cores(void);
/* Moves this thread to the nth usable core (wrapping round), and unless `stay` frees it again. */
void move_to_core(int nth, bool stay);

#endif
