/* Threads take a few locks in every way that the locks allow, and nobody may intrude. */
#include "soak.h"

enum { MAX_LOCKS = 3, MAX_FORKS = 3 };

struct guarded {
    void *lock;
    /* Plain memory: equal whenever no writer is at work. */
    volatile long begun, ended;
};

/* A seat's hold on a lock, which lasts across steps if its successor may release it. */
struct hold {
    _Alignas(64) struct request request;
    const struct lock_api *api;
    struct guarded *held;
    long seen, writes;
};

struct state {
    struct guarded guarded[MAX_LOCKS];
    int locks, write_period;
    atomic_int forks;
    struct hold holds[MAX_THREADS];
};

static void set_up(struct round *round) {
    const struct lock_api *api = round->scene->subject;
    static const int write_periods[] = {2, 10, 1000, 100000};
    struct state *state = round->state = aligned_alloc(_Alignof(struct state), sizeof *state);
    CHECK(state);
    memset(state, 0, sizeof *state);
    state->locks = one_in(&round->seed, 3) ? MAX_LOCKS : 1;
    state->write_period = api->traits & SHARES ? write_periods[random_below(&round->seed, 4)] : 1;
    for (int i = 0; i < state->locks; i++)
        CHECK((state->guarded[i].lock = api->create(round->threads)));
    for (int id = 0; id < round->threads; id++)
        state->holds[id] = (struct hold){.request.id = id, .api = api};
}

static bool acquire(struct seat *seat, struct hold *hold, struct guarded *guarded) {
    struct request *request = &hold->request;
    request->how = one_in(&seat->seed, 4) ? random_below(&seat->seed, HOWS) : WAIT;
    clockid_t clock = request->how == TIMED ? CLOCK_REALTIME : CLOCK_MONOTONIC;
    if (request->how >= TIMED)
        request->deadline = soon(&seat->seed, clock);
    errno = EDOM;
    int result = hold->api->acquire(guarded->lock, request);
    CHECK_EQ(errno, EDOM);
    if (result != 0) {
        CHECK(request->how != WAIT);
        CHECK_EQ(result, request->how == TRY ? EBUSY : ETIMEDOUT);
        CHECK(request->how == TRY || has_passed(clock, request->deadline));
        return false;
    }
    hold->held = guarded;
    hold->seen = guarded->begun;
    CHECK_EQ(guarded->ended, hold->seen);
    if (!request->shared)
        guarded->begun = hold->seen + 1;
    return true;
}

static void end_section(struct hold *hold) {
    struct guarded *guarded = hold->held;
    CHECK_EQ(guarded->ended, hold->seen);
    CHECK_EQ(guarded->begun, hold->seen + !hold->request.shared);
    if (!hold->request.shared) {
        guarded->ended = ++hold->seen;
        hold->writes++;
    }
}

static void release(void *arg) {
    struct hold *hold = arg;
    void *lock = hold->held->lock;
    end_section(hold);
    hold->held = NULL;
    hold->api->release(lock, &hold->request);
}

/* What the thread has seen stays, so the end of the next section finds any writer in between. */
static void change_mode(struct hold *hold) {
    end_section(hold);
    hold->request.shared ^= hold->api->change_mode(hold->held->lock, &hold->request);
    CHECK_EQ(hold->held->begun, hold->seen);
    if (!hold->request.shared)
        hold->held->begun = hold->seen + 1;
}

static void take_again(struct hold *hold, void *lock) {
    struct request again = {.shared = hold->request.shared, .id = hold->request.id};
    CHECK_EQ(hold->api->acquire(lock, &again), 0);
    hold->api->release(lock, &again);
}

static void release_and_take_again(void *arg) {
    struct hold *hold = arg;
    void *lock = hold->held->lock;
    release(hold);
    take_again(hold, lock);
}

static bool step(struct seat *seat) {
    struct round *round = seat->round;
    struct state *state = round->state;
    struct hold *hold = &state->holds[seat->id];
    int traits = hold->api->traits;
    if (hold->held)
        release(hold);
    if (round->time_is_up)
        return false;

    hold->request.shared = !one_in(&seat->seed, state->write_period);
    if (!acquire(seat, hold, &state->guarded[random_below(&seat->seed, (uint32_t)state->locks)]))
        return true;
    maybe_dawdle(seat);
    while (hold->api->change_mode &&
           one_in(&seat->seed, hold->request.shared ? 2 * state->write_period : 4)) {
        change_mode(hold);
        maybe_dawdle(seat);
    }
    bool shared = hold->request.shared;
    if (traits & (shared ? REREADS : RECURSES) && one_in(&seat->seed, 8))
        take_again(hold, hold->held->lock);
    if (round->forks && traits & SURVIVES_FORK && !shared && one_in(&seat->seed, 100) &&
        state->forks++ < MAX_FORKS)
        in_child(release_and_take_again, release, hold);
    else if (!(traits & HANDS_OVER && one_in(&seat->seed, 2)))
        release(hold);
    return true;
}

static void finish(struct round *round) {
    const struct lock_api *api = round->scene->subject;
    struct state *state = round->state;
    long writes = 0;
    for (int id = 0; id < round->threads; id++)
        writes += state->holds[id].writes;
    for (int i = 0; i < state->locks; i++) {
        struct guarded *guarded = &state->guarded[i];
        struct request request = {.how = TRY};
        CHECK_EQ(api->acquire(guarded->lock, &request), 0);
        api->release(guarded->lock, &request);
        api->destroy(guarded->lock);
        writes -= guarded->ended;
    }
    CHECK_EQ(writes, 0);
    free(state);
}

void add_lock_scene(const struct lock_api *api) {
    add_scene((struct scene){api->name, api->min_threads, api->max_threads, set_up, step, finish,
                             api});
}
