/* Phases separated by a barrier: a one-dimensional stencil.
 *
 * In each phase every cell of a ring is computed from itself and its two neighbours. The cells at
 * the edge of a thread's part need what other threads wrote in the phase before, so a barrier that
 * lets one thread through early changes the result. */
#define _GNU_SOURCE
#include "common/barrier.h"
#include "common/options.h"
#include "common/team.h"

struct stencil {
    int threads;
    size_t cells;
    uint64_t phases;
    uint64_t *ring[2]; /* Phase p reads ring[p % 2] and writes the other: one barrier is enough. */
    struct barrier barrier;
};

static void advance(struct stencil *stencil, uint64_t phase, struct range part) {
    const uint64_t *from = stencil->ring[phase % 2];
    uint64_t *to = stencil->ring[(phase + 1) % 2];
    size_t last = stencil->cells - 1;
    /* The weights have an odd sum, so that an error never multiplies away modulo 2^64. */
    for (size_t i = part.begin; i < part.end; i++)
        to[i] = from[i == 0 ? last : i - 1] + 3 * from[i] + 5 * from[i == last ? 0 : i + 1];
}

static void run_phases(void *shared, int thread_id) {
    struct stencil *stencil = shared;
    struct range part = team_share(stencil->cells, stencil->threads, thread_id);
    for (uint64_t phase = 0; phase < stencil->phases; phase++) {
        advance(stencil, phase, part);
        barrier_wait(&stencil->barrier, thread_id);
    }
}

static void fill(struct stencil *stencil, uint64_t seed) {
    for (size_t i = 0; i < stencil->cells; i++)
        stencil->ring[0][i] = random_at(seed, i);
}

int main(int argc, char **argv) {
    enum { BOTH = BARRIER_LOG + 1 };
    static const char *const kinds[] = {"linear", "log", "both", NULL};
    uint64_t cells = 1024, phases = 2000, seed = 1;
    int chosen = BOTH;
    const struct command command = {
        .about = "Runs a stencil in phases separated by a "
                 "barrier, and checks it against one thread.",
        .settings = {{"barrier", "which barrier (default: both, in turn)", .choice = &chosen,
                      .choices = kinds},
                     {"cells", "cells in the ring (default: 1024)", .number = &cells, .least = 1,
                      .most = 1 << 30},
                     {"phases", "how many phases (default: 2000)", .number = &phases,
                      .most = UINT32_MAX},
                     SEED_SETTING(&seed)},
    };
    struct arguments arguments = parse_arguments(argc, argv, &command);

    static struct stencil stencil;
    stencil.threads = arguments.threads;
    stencil.cells = cells;
    stencil.phases = phases;
    stencil.ring[0] = allocate(cells, sizeof(uint64_t));
    stencil.ring[1] = allocate(cells, sizeof(uint64_t));
    const uint64_t *result = stencil.ring[phases % 2];

    fill(&stencil, seed);
    for (uint64_t phase = 0; phase < phases; phase++)
        advance(&stencil, phase, (struct range){0, cells});
    uint64_t *expected =
        memcpy(allocate(cells, sizeof *expected), result, cells * sizeof *expected);

    for (int kind = BARRIER_LINEAR; kind <= BARRIER_LOG; kind++) {
        if (chosen != BOTH && chosen != kind)
            continue;
        fill(&stencil, seed);
        barrier_init(&stencil.barrier, kind, stencil.threads);
        double seconds = team_run(stencil.threads, run_phases, &stencil);
        if (memcmp(result, expected, cells * sizeof *expected) != 0)
            fail("wrong answer: the %s barrier's cells differ from one thread's", kinds[kind]);
        printf("%s_seconds %.6f\n", kinds[kind], seconds);
    }
    printf("phases %" PRIu64 "\ncheck ok\n", phases);

    free(expected);
    free(stencil.ring[0]);
    free(stencil.ring[1]);
    return finish();
}
