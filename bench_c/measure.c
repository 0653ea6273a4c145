/* One run: starts the threads, leads them through the phases, and checks what they did.
 * It has a process to itself, so it frees nothing. */
#include "run.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Thousands of threads must fit where address space is limited. */
enum { STACK_SIZE = 256 * 1024 };

void *zeroed(size_t count, size_t size) {
    if (count > (SIZE_MAX - APART) / size)
        die("cannot allocate %zu objects of %zu bytes", count, size);
    size_t bytes = (count * size + APART - 1) / APART * APART;
    void *memory = aligned_alloc(APART, bytes);
    if (!memory)
        die("cannot allocate %zu bytes", bytes);
    return memset(memory, 0, bytes);
}

static void await(sem_t *semaphore) {
    while (sem_wait(semaphore) != 0 && errno == EINTR)
        continue;
}

static void *thread_main(void *argument) {
    struct worker *me = argument;
    pthread_barrier_wait(&me->run->gate);
    /* The scheduler can take longer than a run to spread new threads. They are not left pinned,
     * since a library may count its cores from the mask. */
    move_to_core(me->id, false);
    sem_post(&me->run->started);
    me->run->contender->work(me);
    return NULL;
}

struct run *prepare_run(const struct row *row, const struct contender *contender) {
    struct run *run = zeroed(1, sizeof *run);
    run->row = *row;
    run->contender = contender;
    run->objects = zeroed(row->locks, contender->size);
    run->guarded = zeroed(row->locks, sizeof *run->guarded);
    run->workers = zeroed(row->threads, sizeof *run->workers);
    for (int i = 0; i < row->locks; i++)
        if (!contender->init((char *)run->objects + i * contender->size, row->threads))
            die("cannot make %s's %s for %d threads", contender->library, contender->family,
                row->threads);
    for (int phase = 0; phase < DONE; phase++)
        run->last_episode[phase] = UINT64_MAX;
    pthread_barrier_init(&run->gate, NULL, row->threads);
    sem_init(&run->started, 0, 0);
    sem_init(&run->phase_entered, 0, 0);
    if (contender->furnish)
        contender->furnish(run);
    return run;
}

void start_threads(struct run *run) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    for (int id = 0; id < run->row.threads; id++) {
        struct worker *worker = &run->workers[id];
        worker->run = run;
        worker->id = id;
        worker->threads = run->row.threads;
        worker->random = (id + 1) * 0x9e3779b97f4a7c15u;
        int error = pthread_create(&worker->thread, &attributes, thread_main, worker);
        if (error)
            die("cannot start thread %d of %d: %s", id + 1, run->row.threads, strerror(error));
    }
    for (int id = 0; id < run->row.threads; id++)
        await(&run->started);
}

static void enter(struct run *run, enum phase phase) {
    run->phase = phase;
    if (run->contender->kind == BARRIER)
        await(&run->phase_entered);
}

void finish_run(struct run *run) {
    run->phase = DONE;
    for (int id = 0; id < run->row.threads; id++)
        pthread_join(run->workers[id].thread, NULL);
}

/* Returns how long the count took. */
static uint64_t lead_phases(struct run *run, uint64_t run_ns) {
    sleep_ns(run_ns / 4);
    uint64_t began_ns = now_ns();
    enter(run, COUNT);
    if (!run->row.episodes)
        sleep_ns(run_ns);
    run->count_ended_ns = now_ns();
    enter(run, TIME_WAITS);
    sleep_ns(run_ns / 2);
    finish_run(run);
    return run->contender->kind == BARRIER ? run->workers[0].wall_ns
                                           : run->count_ended_ns - began_ns;
}

static bool result_is_right(const struct run *run) {
    uint64_t made = 0, kept = 0;
    for (int id = 0; id < run->row.threads; id++) {
        if (run->workers[id].violations)
            return false;
        made += run->workers[id].writes;
    }
    if (run->contender->count_writes)
        return made == run->contender->count_writes(run);
    for (int i = 0; i < run->row.locks; i++)
        kept += run->guarded[i].finished;
    return made == kept;
}

struct sample measure_loop(const struct row *row, const struct contender *contender, int run_ms) {
    struct run *run = prepare_run(row, contender);
    start_threads(run);
    uint64_t wall_ns = lead_phases(run, run_ms * UINT64_C(1000000));
    if (!result_is_right(run))
        return (struct sample){.outcome = WRONG};

    uint64_t total = 0, fewest = UINT64_MAX, cpu_ns = 0, longest_wait_ns = 0;
    for (int id = 0; id < row->threads; id++) {
        const struct worker *worker = &run->workers[id];
        total += worker->operations;
        cpu_ns += worker->cpu_ns;
        if (worker->operations < fewest)
            fewest = worker->operations;
        if (worker->longest_wait_ns > longest_wait_ns)
            longest_wait_ns = worker->longest_wait_ns;
    }
    /* If no operation began during the count, one took at least as long as the count did. */
    if (total == 0)
        total = 1;
    double operations = contender->kind == BARRIER ? (double)total / row->threads : (double)total;
    return (struct sample){
        .outcome = OK,
        .cost = {[TIME] = wall_ns / operations, [CPU] = cpu_ns / operations, [MEDIAN] = NAN,
                 [P99] = NAN},
        .slowest_share = (double)fewest * row->threads / total,
        .longest_wait_ns = longest_wait_ns,
    };
}
