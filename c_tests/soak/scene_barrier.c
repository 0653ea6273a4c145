/* In each step the whole team meets at one barrier, and then a part of it at a second, whose
 * count changes and which is often destroyed while threads are still leaving it. */
#include "soak.h"

struct plan {
    bool go_on;
    int part;
};

struct state {
    void *whole, *part;
    /* Plain memory, written before a barrier and read after it, for even and odd steps. */
    struct plan plans[2];
    volatile long at_whole[2][MAX_THREADS], at_part[2][MAX_THREADS];
};

static void *create(const struct barrier_api *api, int count, uint64_t *seed) {
    void *barrier = malloc(api->bytes);
    CHECK(barrier);
    memset(barrier, (int)random_below(seed, 256), api->bytes);
    api->init(barrier, count);
    return barrier;
}

static void discard(const struct barrier_api *api, void *barrier) {
    api->destroy(barrier);
    /* A thread that is still inside would now hang or crash. */
    explicit_bzero(barrier, api->bytes);
    free(barrier);
}

static void set_up(struct round *round) {
    struct state *state = round->state = zeroed(sizeof *state);
    state->whole = create(round->scene->subject, round->threads, &round->seed);
}

static void meet(struct seat *seat, void *barrier, int count, volatile long *marks) {
    const struct barrier_api *api = seat->round->scene->subject;
    long mark = seat->steps + 1;
    maybe_dawdle(seat);
    marks[seat->id] = mark;
    errno = EDOM;
    api->wait(barrier, count, (int)((seat->id + mark) % count));
    CHECK_EQ(errno, EDOM);
    for (int peer = 0; peer < count; peer++)
        CHECK_EQ(marks[peer], mark);
}

static bool step(struct seat *seat) {
    struct round *round = seat->round;
    const struct barrier_api *api = round->scene->subject;
    struct state *state = round->state;
    int parity = seat->steps % 2;
    struct plan *plan = &state->plans[parity];
    if (seat->id == 0) {
        plan->go_on = !round->time_is_up;
        plan->part = 1 + (int)random_below(&seat->seed, (uint32_t)round->threads);
        if (!state->part)
            state->part = create(api, plan->part, &seat->seed);
    }
    meet(seat, state->whole, round->threads, state->at_whole[parity]);
    if (seat->id < plan->part)
        meet(seat, state->part, plan->part, state->at_part[parity]);
    if (seat->id == 0 && (!api->recounts || !plan->go_on || one_in(&seat->seed, 8))) {
        discard(api, state->part);
        state->part = NULL;
    }
    return plan->go_on;
}

static void finish(struct round *round) {
    struct state *state = round->state;
    discard(round->scene->subject, state->whole);
    free(state);
}

void add_barrier_scene(const struct barrier_api *api) {
    add_scene((struct scene){api->name, 1, MAX_THREADS, set_up, step, finish, api});
}
