/* One run of a shape. Its threads have different parts to play and may sleep through the whole
 * count, so the leader reads their progress, and the process's CPU time, from outside. */
#include "../run.h"
#include "latency.h"

#include <math.h>
#include <sys/prctl.h>

/* The kernel's default of 50 us would swamp the short sleeps that the shapes ask for. */
enum { TIMER_SLACK_NS = 1000 };

struct reading {
    uint64_t wall_ns, cpu_ns, operations;
};

static struct reading take_reading(const struct run *run) {
    struct reading reading = {now_ns(), process_cpu_ns(), 0};
    for (int id = 0; id < run->row.threads; id++)
        reading.operations += atomic_load_explicit(&run->workers[id].progress, memory_order_relaxed);
    return reading;
}

static bool books_balance(const struct run *run) {
    uint64_t made = 0, found = run->contender->count_writes(run);
    for (int id = 0; id < run->row.threads; id++) {
        if (run->workers[id].violations)
            return false;
        made += run->workers[id].writes;
        found += run->workers[id].received;
    }
    return made == found;
}

static uint64_t waits_in_bin(const struct run *run, int bin) {
    uint64_t count = 0;
    for (int id = 0; id < run->row.threads; id++)
        count += run->workers[id].waits->counts[bin];
    return count;
}

/* The wait that `percent` of them do not exceed; NAN if there was none. */
static double percentile(const struct run *run, int percent) {
    uint64_t total = 0, so_far = 0;
    for (int bin = 0; bin < BINS; bin++)
        total += waits_in_bin(run, bin);
    for (int bin = 0; bin < BINS && total; bin++)
        if ((so_far += waits_in_bin(run, bin)) * 100 >= total * percent)
            return least_in_bin(bin);
    return NAN;
}

struct sample measure_shape(const struct row *row, const struct contender *contender, int run_ms) {
    const uint64_t run_ns = run_ms * UINT64_C(1000000);
    const bool has_latency = find_shape(row->family)->has_latency;
    struct run *run = prepare_run(row, contender);
    for (int id = 0; id < row->threads && has_latency; id++)
        run->workers[id].waits = zeroed(1, sizeof(struct histogram));
    prctl(PR_SET_TIMERSLACK, TIMER_SLACK_NS);
    start_threads(run);

    sleep_ns(run_ns / 4);
    run->phase = COUNT;
    struct reading first = take_reading(run);
    sleep_ns(run_ns);
    struct reading last = take_reading(run);
    finish_run(run);
    if (!books_balance(run))
        return (struct sample){.outcome = WRONG};

    /* If no operation ended during the count, one took at least as long as the count did. */
    double operations = last.operations > first.operations ? last.operations - first.operations : 1;
    return (struct sample){
        .outcome = OK,
        .cost = {[TIME] = (last.wall_ns - first.wall_ns) / operations,
                 [CPU] = (last.cpu_ns - first.cpu_ns) / operations,
                 [MEDIAN] = has_latency ? percentile(run, 50) : NAN,
                 [P99] = has_latency ? percentile(run, 99) : NAN},
        .slowest_share = NAN,
        .longest_wait_ns = has_latency ? percentile(run, 100) : NAN,
    };
}
