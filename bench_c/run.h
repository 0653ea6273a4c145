/* What the threads of one run share. */
#ifndef BENCH_RUN_H
#define BENCH_RUN_H

#include "bench.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>

/* Two cache lines, because many CPUs fetch them in pairs. */
#define APART 128

/* Reading the clock costs more than a lock does, so waits are timed in a phase of their own. */
enum phase { WARM_UP, COUNT, TIME_WAITS, DONE };

/* What a lock protects. Both fields count the writes, and differ only during one. */
struct guarded {
    volatile uint64_t begun, finished;
};

struct run {
    struct row row;
    const struct contender *contender;
    void *objects;
    struct guarded *guarded;
    struct worker *workers;
    /* Relaxed throughout: results are read after the join, and `last_episode` is ordered by the
     * barrier under test. */
    _Atomic enum phase phase;
    _Atomic uint64_t count_ended_ns;
    _Atomic uint64_t last_episode[DONE];

    _Alignas(APART) pthread_barrier_t gate;
    sem_t started, phase_entered;
};

struct worker {
    _Alignas(APART) struct run *run;
    pthread_t thread;
    int id, threads;
    uint64_t random;
    uint64_t writes, violations; /* in all phases */
    uint64_t operations, wall_ns, cpu_ns; /* in the COUNT phase */
    uint64_t longest_wait_ns;
    /* For a shape: its operations so far, the sum of the items that it took, and its latencies. */
    _Atomic uint64_t progress;
    uint64_t received;
    struct histogram *waits;

    _Alignas(APART) _Atomic uint64_t arrived_at; /* a barrier episode */
    /* Zeroed room for what a lock wants from each thread, such as a queue node. */
    _Alignas(APART) unsigned char scratch[APART];
};

/* Memory on cache lines of its own, already touched so that no fault is left for the count. */
void *zeroed(size_t count, size_t size);

struct run *prepare_run(const struct row *, const struct contender *);
/* Returns once all of them have started. */
void start_threads(struct run *);
/* Threads that fit the cores keep one each: were the scheduler to put two together, the run would
 * not be parallel. Call it while the thread may still use every core. */
static inline void take_core(int id, int threads) { move_to_core(id, threads <= usable_cores()); }
/* Enters DONE, and joins the threads. */
void finish_run(struct run *);

#endif
