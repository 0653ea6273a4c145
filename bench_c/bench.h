/* The workloads' vocabulary: a row (a workload) is run on a contender (a lock), giving a sample. */
#ifndef BENCH_H
#define BENCH_H

#include <sched.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

enum { MAX_THREADS = 4096 };

struct row {
    const char *family;
    int threads;
    double writes;       /* percent of the operations */
    int inside, outside; /* steps in and between critical sections */
    int locks;
    int episodes; /* a barrier's fixed count; 0 to run by the clock */
    int a, b;     /* the parameters of a shape or a structure */
};

/* Wall and CPU time for an operation, and two percentiles of a latency. */
enum cost { TIME, CPU, MEDIAN, P99, COSTS };

enum outcome { OK, WRONG };

/* A figure that the workload does not have is NAN. */
struct sample {
    enum outcome outcome;
    double cost[COSTS];   /* in nanoseconds */
    double slowest_share; /* of an even share */
    double longest_wait_ns;
};

/* contenders.c: every lock and barrier that can be measured. */

enum kind { EXCLUSIVE, READ_WRITE, BARRIER, SHAPE, STRUCTURE };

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
    /* For a workload that has its own data: makes it, and counts the writes that reached it. */
    void (*furnish)(struct run *);
    uint64_t (*count_writes)(const struct run *);
    /* For one that does a fixed amount of work, and times itself. */
    struct sample (*measure)(const struct row *, const struct contender *);
    struct contender *next;
};

void add_contender(struct contender *);
/* NULL if there is none. */
const struct contender *find_contender(const char *library, const char *family);
/* As the items of a JSON array. */
void print_contenders(void);

/* shapes/catalogue.c: the workloads that are shaped like applications. */

struct shape {
    const char *name, *summary;
    int a, b; /* the defaults; 0 for a parameter that it lacks */
    int least_threads, least_a, most_b; /* 0 for no limit */
    bool has_latency;
};

/* NULL if this family is no shape. */
const struct shape *find_shape(const char *name);
/* As the items of a JSON array. */
void print_shapes(void);

/* measure.c and shapes/measure.c: one run. */

struct sample measure_loop(const struct row *, const struct contender *, int run_ms);
struct sample measure_shape(const struct row *, const struct contender *, int run_ms);

/* system.c */

_Noreturn void die(const char *format, ...) __attribute__((format(printf, 1, 2)));
static inline const char *json_bool(bool value) { return value ? "true" : "false"; }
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
