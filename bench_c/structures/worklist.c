/* The work list beside a static split, one shared counter, and OpenMP's dynamic and guided
 * schedules. A run is several passes over the jobs, each ended by the same barrier; the first warms
 * up. */
#include "../loops.h"

#include <math.h>
#include <mylib.h>
#ifdef _OPENMP
#include <omp.h>
#endif

enum { PASSES = 4, STEPS_PER_PASS = 8000000 };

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

struct schedule {
    struct contender contender;
    void (*run_pass)(struct jobs_run *, struct pass *, int id);
};

static void run_passes(struct jobs_run *run, int id) {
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

/* The row's A is the slope. Sloping jobs cost from 0 to three times the mean, as the square of
 * their distance from one end. */
static uint16_t steps_of(const struct row *row, size_t job, size_t jobs) {
    double distance = row->a > 0 ? (double)job / jobs : 1 - (double)job / jobs;
    return (uint16_t)(row->inside * (row->a ? 3 * distance * distance : 1) + 0.5);
}

static struct jobs_run the_run;

static void join_in(struct worker *me) { run_passes(&the_run, me->id); }

static bool init_nothing(void *object, int threads) {
    (void)object, (void)threads;
    return true;
}

/* Where there is OpenMP, every schedule runs on its threads. */
static void run_team(const struct row *row, const struct contender *contender) {
#ifdef _OPENMP
    (void)contender;
    omp_set_dynamic(0);
#pragma omp parallel num_threads(row->threads)
    run_passes(&the_run, omp_get_thread_num());
#else
    struct run *team = prepare_run(row, contender);
    start_threads(team);
    finish_run(team);
#endif
}

static struct sample measure_jobs(const struct row *row, const struct contender *contender) {
    struct jobs_run *run = &the_run;
    run->schedule = (const struct schedule *)contender;
    run->threads = row->threads;
    run->jobs = STEPS_PER_PASS / row->inside;
    run->steps = resize(NULL, run->jobs, sizeof *run->steps);
    uint64_t checksum = 0, jobs = 0, cpu_ns = 0;
    for (size_t job = 0; job < run->jobs; job++) {
        run->steps[job] = steps_of(row, job, run->jobs);
        checksum += PASSES * job * job;
    }
    for (int pass = 0; pass < PASSES; pass++)
        run->passes[pass].worklist = mylib_worklist_create(run->jobs, run->threads);

    run_team(row, contender);
    for (int id = 0; id < run->threads; id++) {
        checksum -= run->tallies[id].checksum;
        jobs += run->tallies[id].jobs;
        cpu_ns += run->tallies[id].cpu_ns;
    }
    double timed_jobs = (double)run->jobs * (PASSES - 1);
    return (struct sample){.outcome = checksum == 0 && jobs == PASSES * run->jobs ? OK : WRONG,
                           .cost = {run->wall_ns / timed_jobs, cpu_ns / timed_jobs, NAN, NAN},
                           .slowest_share = NAN,
                           .longest_wait_ns = NAN};
}

#define SCHEDULE(library, run_pass)                                                                \
    {{library, "worklist", STRUCTURE, 1, init_nothing, join_in, .measure = measure_jobs}, run_pass}

__attribute__((constructor)) static void add_schedules(void) {
    static struct schedule schedules[] = {
        SCHEDULE("mylib", by_stealing),
        SCHEDULE("static", by_static_split),
        SCHEDULE("counter", by_counter),
#ifdef _OPENMP
        SCHEDULE("omp_dynamic", by_omp_dynamic),
        SCHEDULE("omp_guided", by_omp_guided),
#endif
    };
    for (size_t i = 0; i < COUNT_OF(schedules); i++)
        add_contender(&schedules[i].contender);
}
