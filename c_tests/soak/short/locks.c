/* Each thread takes one lock a few times, in any way that the lock allows. */
#include "short.h"

enum { WRITER = 1 << 16 };

struct hold {
    _Alignas(64) struct request request;
    atomic_bool is_released;
};

struct state {
    const struct lock_api *api;
    void *lock;
    /* How many writes in four, and how many reads, wait with no limit. One that does is sure to take
     * the lock, and its release may mend what the others have left behind, so many rounds have none. */
    int waits_in_four[2];
    /* For the same reason, each thread often holds the lock only once. */
    int most_holds;
    int pauses_per_hold;
    /* How many times each thread first takes the lock in a tight loop. */
    int fights;
    /* Once in this many times a thread does these. Each is 0, for never, in many rounds. */
    int again_period, change_period, hand_over_period, pass_period, read_run_period;
    /* Whether the last thread frees the lock, and how many have yet to leave. */
    bool is_freed_at_once;
    int users;
    /* The readers, plus WRITER for a writer. It orders nothing, so that the lock has to. */
    atomic_int holders;
    /* Plain memory that writers add to, and their own count. */
    volatile long guarded;
    atomic_long writes;
    /* A hold that any other thread may release. */
    struct hold *_Atomic offer;
};

/* Enough reads with no write between them for an rwlock to begin a bias. */
static void read_many_times(struct state *state, int id, uint64_t *seed) {
    struct request request = {.shared = true, .how = TRY, .id = id};
    for (int left = PICK(seed, 40, 40, 300, 300, 3000); left > 0; left--) {
        if (state->api->acquire(state->lock, &request) != 0)
            return;
        CHECK(atomic_load_explicit(&state->holders, memory_order_relaxed) < WRITER);
        state->api->release(state->lock, &request);
    }
}

static void set_up(struct short_round *round) {
    const struct lock_api *api = round->subject;
    uint64_t *seed = &round->seed;
    struct state *state = round->state = zeroed(sizeof *state);
    *state = (struct state){api, api->create(round->threads), .users = round->threads};
    CHECK(state->lock);
    state->waits_in_four[false] = PICK(seed, 1, 2, 3, 4, 4);
    state->waits_in_four[true] = PICK(seed, 0, 0, 1, 2, 4);
    state->most_holds = PICK(seed, 1, 1, 1, 2, 5);
    state->pauses_per_hold = PICK(seed, 1, 1, 3, 5);
    state->fights = one_in(seed, 8) ? 1 + 120 / round->threads : 0;
    state->again_period = PICK(seed, 0, 0, 2, 6);
    state->change_period = api->change_mode ? PICK(seed, 0, 0, 2, 6) : 0;
    state->hand_over_period = PICK(seed, 0, 0, 0, 3);
    state->pass_period = api->traits & PASSES_WRITERS ? PICK(seed, 0, 0, 0, 3) : 0;
    state->read_run_period = api->traits & SHARES && one_in(seed, 10) ? 4 : 0;
    state->is_freed_at_once = api->traits & FREED_AT_ONCE && one_in(seed, 5);
    if (api->traits & SHARES && one_in(seed, 4))
        read_many_times(state, 0, seed);
}

static void enter(struct state *state, bool shared) {
    int others = atomic_fetch_add_explicit(&state->holders, shared ? 1 : WRITER, memory_order_relaxed);
    if (shared ? others >= WRITER : others != 0)
        FAIL("a %s is inside with %d writers and %d readers", shared ? "reader" : "writer",
             others / WRITER, others % WRITER);
    CHECK_EQ(state->guarded, atomic_load_explicit(&state->writes, memory_order_relaxed));
    if (!shared) {
        state->guarded++;
        atomic_fetch_add_explicit(&state->writes, 1, memory_order_relaxed);
    }
}

static void leave(struct state *state, bool shared) {
    atomic_fetch_sub_explicit(&state->holders, shared ? 1 : WRITER, memory_order_relaxed);
}

static bool acquire(struct state *state, struct request *request) {
    errno = EDOM;
    int error = state->api->acquire(state->lock, request);
    CHECK_EQ(errno, EDOM);
    if (error)
        check_refusal(request, error);
    else
        enter(state, request->shared);
    return !error;
}

static void release(struct state *state, struct request *request) {
    leave(state, request->shared);
    state->api->release(state->lock, request);
}

/* Releases the hold that is on offer, if there is one. */
static void release_for_other(void *arg) {
    struct state *state = arg;
    struct hold *hold = atomic_exchange(&state->offer, NULL);
    if (hold) {
        release(state, &hold->request);
        hold->is_released = true;
    }
}

/* The others may all be waiting for the lock, and then a new thread has to release it. */
static void hand_over(struct member *member, struct hold *hold) {
    struct state *state = member->round->state;
    if (!atomic_compare_exchange_strong(&state->offer, &(struct hold *){NULL}, hold)) {
        release(state, &hold->request);
        return;
    }
    pause_at_random(member);
    if (state->offer == hold)
        join(spawn(release_for_other, state));
    WAIT_UNTIL(hold->is_released);
}

/* A holder's second call has to succeed unless it can be refused, whoever is waiting by then. */
static void take_again(struct member *member, bool shared) {
    struct state *state = member->round->state;
    struct request again = {.shared = shared, .id = member->id};
    prepare(&again, PICK(&member->seed, WAIT, WAIT, TRY, TIMED), member);
    int error = state->api->acquire(state->lock, &again);
    if (error) {
        CHECK(shared);
        check_refusal(&again, error);
        return;
    }
    pause_at_random(member);
    state->api->release(state->lock, &again);
}

static void change_mode(struct state *state, struct request *request) {
    long seen = state->guarded;
    bool was_shared = request->shared;
    /* A writer counts as a reader from before its downgrade. */
    if (!was_shared)
        atomic_fetch_add_explicit(&state->holders, 1 - WRITER, memory_order_relaxed);
    request->shared ^= state->api->change_mode(state->lock, request);
    CHECK_EQ(state->guarded, seen);
    if (was_shared && !request->shared) {
        leave(state, true);
        enter(state, false);
    }
}

static bool is_read(struct member *member, int writes_in_four) {
    const struct state *state = member->round->state;
    return state->api->traits & SHARES && (int)random_below(&member->seed, 4) >= writes_in_four;
}

/* Gives false if the lock refuses the call. */
static bool use_lock(struct member *member, int writes_in_four) {
    struct state *state = member->round->state;
    uint64_t *seed = &member->seed;
    int traits = state->api->traits;
    struct hold hold = {.request.id = member->id};
    struct request *request = &hold.request;
    request->shared = is_read(member, writes_in_four);
    request->past_writers = request->shared && one_in(seed, state->pass_period);
    bool waits = (int)random_below(seed, 4) < state->waits_in_four[request->shared];
    prepare(request, waits ? WAIT : PICK(seed, TRY, TIMED, TIMED, CLOCKED, CLOCKED), member);
    if (!acquire(state, request))
        return false;
    for (int left = state->pauses_per_hold; left > 0; left--)
        pause_at_random(member);
    for (int left = 2; left > 0 && one_in(seed, state->change_period); left--) {
        change_mode(state, request);
        pause_at_random(member);
    }
    release_for_other(state);
    if (traits & (request->shared ? REREADS : RECURSES) && one_in(seed, state->again_period))
        take_again(member, request->shared);
    if (traits & (HANDS_OVER | (request->shared ? HANDS_READS_OVER : 0)) && one_in(seed, state->hand_over_period))
        hand_over(member, &hold);
    else
        release(state, request);
    return true;
}

/* The usual end of an object with a count of references. */
static void free_if_last(struct member *member) {
    struct state *state = member->round->state;
    struct hold hold = {.request = {.how = WAIT, .id = member->id}};
    acquire(state, &hold.request);
    bool is_last = --state->users == 0;
    release(state, &hold.request);
    if (is_last)
        state->api->destroy(state->lock);
}

/* Some paths open only once spinning has paid at this lock, or this thread has collided there often. */
static void fight(struct member *member, int writes_in_four) {
    struct state *state = member->round->state;
    struct hold hold = {.request = {.how = WAIT, .id = member->id}};
    for (int left = state->fights; left > 0; left--) {
        hold.request.shared = is_read(member, writes_in_four);
        acquire(state, &hold.request);
        for (volatile uint32_t steps = random_below(&member->seed, 2000); steps > 0; steps--)
            continue;
        release(state, &hold.request);
    }
}

static void play(struct member *member) {
    struct state *state = member->round->state;
    uint64_t *seed = &member->seed;
    int writes_in_four = PICK(seed, 0, 0, 2, 4, 4);
    int holds = 1 + (int)random_below(seed, (uint32_t)state->most_holds), refusals = PICK(seed, 1, 2, 4, 6);
    fight(member, writes_in_four);
    while (holds > 0 && refusals > 0) {
        pause_at_random(member);
        release_for_other(state);
        if (one_in(seed, state->read_run_period))
            read_many_times(state, member->id, seed);
        if (use_lock(member, writes_in_four))
            holds--;
        else
            refusals--;
    }
    if (state->is_freed_at_once)
        free_if_last(member);
}

static void finish(struct short_round *round) {
    struct state *state = round->state;
    CHECK_EQ(state->holders, 0);
    if (!state->is_freed_at_once) {
        struct hold hold = {.request.how = TRY};
        if (!acquire(state, &hold.request))
            FAIL("a lock that nobody holds or wants is busy");
        release(state, &hold.request);
        state->api->destroy(state->lock);
    }
    free(state);
}

void add_lock_scene(const struct lock_api *api) {
    add_short_scene((struct short_scene){api->name, api->min_threads, api->max_threads, .crowd_period = 12,
                                         set_up, play, finish, api});
}
