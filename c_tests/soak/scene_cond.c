/* Even seats fill a short queue and odd seats empty it. A lost signal leaves them all asleep. */
#include "soak.h"

enum role { PRODUCER, CONSUMER };

struct state {
    void *mutex;
    /* What each role waits on. */
    void *turn[2];
    /* The rest is guarded by the mutex. */
    int capacity, producers;
    long made, used;
    bool occupied;
};

static void set_up(struct round *round) {
    const struct cond_api *api = round->scene->subject;
    struct state *state = round->state = zeroed(sizeof *state);
    state->mutex = api->mutex->create(round->threads);
    state->turn[PRODUCER] = api->create();
    state->turn[CONSUMER] = api->create();
    state->capacity = one_in(&round->seed, 2) ? 1 : 8;
    state->producers = (round->threads + 1) / 2;
}

static void enter(struct state *state) {
    CHECK(!state->occupied);
    state->occupied = true;
}

static bool must_wait(const struct state *state, enum role role) {
    long length = state->made - state->used;
    return role == PRODUCER ? length == state->capacity : length == 0 && state->producers > 0;
}

static void await_turn(struct seat *seat, enum role role) {
    const struct cond_api *api = seat->round->scene->subject;
    struct state *state = seat->round->state;
    /* Only a first wait may be timed: time-outs must not cover up for a lost signal. */
    struct request request = {.how = random_below(&seat->seed, HOWS)};
    clockid_t clock = request.how == TIMED ? CLOCK_REALTIME : CLOCK_MONOTONIC;
    request.deadline = soon(&seat->seed, clock);
    for (; must_wait(state, role); request.how = WAIT) {
        state->occupied = false;
        int result = api->wait(state->turn[role], state->mutex, &request);
        enter(state);
        if (result != 0) {
            CHECK_EQ(result, ETIMEDOUT);
            CHECK(request.how >= TIMED && has_passed(clock, request.deadline));
        }
    }
}

/* Gives false if the seat leaves instead: a producer at the bell, a consumer after the last item. */
static bool produce_or_consume(struct seat *seat, enum role role) {
    struct state *state = seat->round->state;
    await_turn(seat, role);
    if (role == CONSUMER) {
        if (state->made == state->used)
            return false;
        state->used++;
        return true;
    }
    state->made++;
    bool goes_on = !seat->round->time_is_up;
    state->producers -= !goes_on;
    return goes_on;
}

static bool step(struct seat *seat) {
    const struct cond_api *api = seat->round->scene->subject;
    struct state *state = seat->round->state;
    enum role role = seat->id % 2;
    struct request plain = {.how = WAIT};

    CHECK_EQ(api->mutex->acquire(state->mutex, &plain), 0);
    enter(state);
    bool goes_on = produce_or_consume(seat, role);
    bool all = state->producers == 0 || one_in(&seat->seed, 50), early = one_in(&seat->seed, 2);
    if (early)
        api->notify(state->turn[!role], all);
    maybe_dawdle(seat);
    state->occupied = false;
    api->mutex->release(state->mutex, &plain);
    if (!early)
        api->notify(state->turn[!role], all);
    return goes_on;
}

static void finish(struct round *round) {
    const struct cond_api *api = round->scene->subject;
    struct state *state = round->state;
    CHECK(state->made > 0);
    CHECK_EQ(state->used, state->made);
    api->destroy(state->turn[PRODUCER]);
    api->destroy(state->turn[CONSUMER]);
    api->mutex->destroy(state->mutex);
    free(state);
}

void add_cond_scene(const struct cond_api *api) {
    add_scene((struct scene){api->name, 2, MAX_THREADS, set_up, step, finish, api});
}
