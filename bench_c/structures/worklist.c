/* The work list beside a static split, one shared counter, and OpenMP's dynamic and guided
 * schedules. A run is several passes over the jobs, each ended by the same barrier; the first warms
 * up. */
#include "../loops.h"
#include "driver.h"

#include <mylib.h>
#ifdef _OPENMP
#include <omp.h>
#endif

enum { PASSES = 4, STEPS_PER_PASS = 8000000 };

/* Skewed jobs cost from 0 to three times the mean, as the square of their distance from one end. */
static const struct skew {
    const char *name;
    double first, last; /* The square root of the cost of those jobs, in means. */
} skews[] = {{"even", 1, 1}, {"rising", 0, 1.7320508}, {"falling", 1.7320508, 0}};

struct effort {
    _Alignas(APART) uint64_t jobs, checksum, cpu_ns, result;
};

struct pass {
    _Alignas(APART) atomic_size_t counter;
    _Alignas(APART) mylib_worklist_t *worklist;
};

struct jobs_run {
    const struct schedule *schedule;
    int threads;
    size_t jobs;
    uint16_t *steps;
    uint64_t wall_ns;
    struct pass passes[PASSES];
    _Alignas(APART) mylib_barrier_t barrier;
    struct effort tallies[MAX_THREADS];
};

/* Every schedule calls the same code, so that only the scheduling differs. */
__attribute__((noinline)) static void do_job(const struct jobs_run *run, struct effort *me,
                                             size_t job) {
    me->result += take_steps(job, run->steps[job]);
    me->checksum += job * job;
    me->jobs++;
}

static void by_stealing(struct jobs_run *run, struct pass *pass, int id) {
    for (size_t job; mylib_worklist_next(pass->worklist, id, &job);)
        do_job(run, &run->tallies[id], job);
}

static void by_static_split(struct jobs_run *run, struct pass *pass, int id) {
    (void)pass;
    size_t end = run->jobs * (id + 1) / run->threads;
    for (size_t job = run->jobs * id / run->threads; job < end; job++)
        do_job(run, &run->tallies[id], job);
}

static void by_counter(struct jobs_run *run, struct pass *pass, int id) {
    for (size_t job;
         (job = atomic_fetch_add_explicit(&pass->counter, 1, memory_order_relaxed)) < run->jobs;)
        do_job(run, &run->tallies[id], job);
}

#ifdef _OPENMP
static void by_omp_dynamic(struct jobs_run *run, struct pass *pass, int id) {
    (void)pass;
#pragma omp for schedule(dynamic) nowait
    for (size_t job = 0; job < run->jobs; job++)
        do_job(run, &run->tallies[id], job);
}

static void by_omp_guided(struct jobs_run *run, struct pass *pass, int id) {
    (void)pass;
#pragma omp for schedule(guided) nowait
    for (size_t job = 0; job < run->jobs; job++)
        do_job(run, &run->tallies[id], job);
}
#endif

static struct schedule {
    struct contender contender;
    void (*run_pass)(struct jobs_run *, struct pass *, int id);
} contenders[] = {
    {{.library = "mylib", .family = "worklist"}, by_stealing},
    {{.library = "static", .family = "worklist"}, by_static_split},
    {{.library = "counter", .family = "worklist"}, by_counter},
#ifdef _OPENMP
    {{.library = "omp_dynamic", .family = "worklist"}, by_omp_dynamic},
    {{.library = "omp_guided", .family = "worklist"}, by_omp_guided},
#endif
};

static void run_passes(void *shared, int id) {
    struct jobs_run *run = shared;
    uint64_t began_ns = 0, began_cpu_ns = 0;
    take_core(id, run->threads);
    for (int pass = 0; pass < PASSES; pass++) {
        run->schedule->run_pass(run, &run->passes[pass], id);
        mylib_barrier(&run->barrier, run->threads);
        if (pass == 0) {
            began_ns = now_ns();
            began_cpu_ns = thread_cpu_ns();
        }
    }
    run->tallies[id].cpu_ns = thread_cpu_ns() - began_cpu_ns;
    if (id == 0)
        run->wall_ns = now_ns() - began_ns;
}

static struct sample measure_jobs(const struct trial *trial, const struct contender *contender,
                                  int run_ms) {
    (void)run_ms;
    static struct jobs_run run;
    const struct skew *skew = trial->detail;
    run.schedule = (const struct schedule *)contender;
    run.threads = trial->row.threads;
    run.jobs = STEPS_PER_PASS / trial->row.inside;
    run.steps = resize(NULL, run.jobs, sizeof *run.steps);
    uint64_t checksum = 0, jobs = 0, cpu_ns = 0;
    for (size_t job = 0; job < run.jobs; job++) {
        double root = skew->first + (skew->last - skew->first) * job / run.jobs;
        run.steps[job] = (uint16_t)(trial->row.inside * root * root + 0.5);
        checksum += PASSES * job * job;
    }
    for (int pass = 0; pass < PASSES; pass++)
        run.passes[pass].worklist = mylib_worklist_create(run.jobs, run.threads);

#ifdef _OPENMP
    omp_set_dynamic(0);
#pragma omp parallel num_threads(run.threads)
    run_passes(&run, omp_get_thread_num());
#else
    run_team(run.threads, run_passes, &run);
#endif

    for (int id = 0; id < run.threads; id++) {
        checksum -= run.tallies[id].checksum;
        jobs += run.tallies[id].jobs;
        cpu_ns += run.tallies[id].cpu_ns;
    }
    double timed_jobs = (double)run.jobs * (PASSES - 1);
    return (struct sample){.outcome = checksum == 0 && jobs == PASSES * run.jobs ? OK : WRONG,
                           .cost[TIME] = run.wall_ns / timed_jobs,
                           .cost[CPU] = cpu_ns / timed_jobs};
}

__attribute__((constructor)) static void add_schedules(void) {
    static const int mean_steps[] = {20, 200, 2000};
    struct row row = {.family = "worklist", .threads = usable_cores()};
    for (size_t i = 0; i < COUNT_OF(contenders); i++) {
        add_contender(&contenders[i].contender);
        if (i > 0)
            row.targets[i - 1] = (struct target){contenders[i].contender.library, 0.95};
    }
    for (size_t m = 0; m < COUNT_OF(mean_steps); m++)
        for (const struct skew *skew = skews; skew < skews + COUNT_OF(skews); skew++) {
            row.inside = mean_steps[m];
            add_trial((struct trial){row, .measure = measure_jobs, .detail = skew},
                      "worklist/steps%d/%s/t%d", row.inside, skew->name, row.threads);
        }
}
