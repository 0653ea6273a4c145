/* The first one or two threads give tokens, and each of the others waits for one. There are just
 * enough signals, so one that is lost, or that a time-out swallows, leaves a thread asleep. */
#include "short.h"

struct state {
    const struct cond_api *api;
    void *mutex, *cond;
    int givers;
    /* Once in this many times a giver gives all that are left, with a broadcast. 0 is for never. */
    int broadcast_period;
    /* The rest is guarded by the mutex. */
    int tokens, tokens_to_give, notifiers, takers_gone;
    bool is_occupied, is_cond_freed;
};

static void set_up(struct short_round *round) {
    const struct cond_api *api = round->subject;
    struct state *state = round->state = zeroed(sizeof *state);
    *state = (struct state){api, api->mutex->create(round->threads), api->create(), .givers = 1};
    state->givers += round->threads > 2 && one_in(&round->seed, 2);
    state->broadcast_period = PICK(&round->seed, 0, 0, 1, 3);
    state->tokens_to_give = round->threads - state->givers;
}

static void occupy(struct state *state) {
    CHECK(!state->is_occupied);
    state->is_occupied = true;
}

static void lock(struct state *state) {
    CHECK_EQ(state->api->mutex->acquire(state->mutex, &(struct request){.how = WAIT}), 0);
    occupy(state);
}

static void unlock(struct state *state) {
    state->is_occupied = false;
    state->api->mutex->release(state->mutex, &(struct request){.how = WAIT});
}

/* Gives false once no tokens are left to give. */
static bool give(struct member *member) {
    struct state *state = member->round->state;
    bool all = one_in(&member->seed, state->broadcast_period), holds_mutex = one_in(&member->seed, 2);
    pause_at_random(member);
    lock(state);
    int count = all || state->tokens_to_give == 0 ? state->tokens_to_give : 1;
    state->tokens += count;
    state->tokens_to_give -= count;
    bool goes_on = state->tokens_to_give > 0;
    if (count > 0 && holds_mutex) {
        state->api->notify(state->cond, all);
        /* A condition may be freed straight after the broadcast that wakes its last waiters. */
        if (all && state->notifiers == 0) {
            state->api->destroy(state->cond);
            state->is_cond_freed = true;
        }
        pause_at_random(member);
    } else if (count > 0) {
        state->notifiers++;
    }
    unlock(state);
    if (count > 0 && !holds_mutex)
        state->api->notify(state->cond, all);
    return goes_on;
}

/* A taker that times out may leave without looking for a token. Any signal that came meanwhile must
 * then have gone to another. */
static void take(struct member *member) {
    struct state *state = member->round->state;
    int timed_waits = PICK(&member->seed, 0, 0, 1, 3);
    pause_at_random(member);
    lock(state);
    while (state->tokens == 0) {
        struct request request = {.id = member->id};
        prepare(&request, timed_waits-- > 0 ? PICK(&member->seed, TIMED, CLOCKED) : WAIT, member);
        state->is_occupied = false;
        int error = state->api->wait(state->cond, state->mutex, &request);
        occupy(state);
        if (error)
            check_refusal(&request, error);
        if (error && one_in(&member->seed, 2)) {
            /* One token fewer is given, so that no spare signal mends a lost one. */
            if (state->tokens_to_give > 0)
                state->tokens_to_give--;
            else
                state->takers_gone++;
            unlock(state);
            return;
        }
    }
    state->tokens--;
    unlock(state);
}

static void play(struct member *member) {
    const struct state *state = member->round->state;
    if (member->id >= state->givers)
        take(member);
    else
        while (give(member))
            continue;
}

static void finish(struct short_round *round) {
    struct state *state = round->state;
    CHECK_EQ(state->tokens, state->takers_gone);
    if (!state->is_cond_freed)
        state->api->destroy(state->cond);
    state->api->mutex->destroy(state->mutex);
    free(state);
}

void add_cond_scene(const struct cond_api *api) {
    add_short_scene((struct short_scene){api->name, 2, MAX_TEAM, .crowd_period = 5, set_up, play, finish, api});
}
