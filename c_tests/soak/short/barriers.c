/* The team meets a few times at one barrier, which one of them frees while the others are leaving. */
#include "short.h"

enum { MAX_EPISODES = 3 };

struct state {
    void *barrier;
    int episodes, destroyer;
    /* How many threads come to each episode. Those with the highest ids drop out. */
    int counts[MAX_EPISODES];
    /* Plain memory, written before an episode and read after it. */
    volatile bool has_come[MAX_EPISODES][MAX_TEAM];
};

static void set_up(struct short_round *round) {
    const struct barrier_api *api = round->subject;
    uint64_t *seed = &round->seed;
    struct state *state = round->state = zeroed(sizeof *state);
    state->barrier = memset(new_object(api->bytes), (int)random_below(seed, 256), api->bytes);
    api->init(state->barrier, round->threads);
    state->episodes = 1 + (int)random_below(seed, MAX_EPISODES);
    int count = round->threads;
    for (int episode = 0; episode < state->episodes; episode++) {
        if (episode > 0 && api->recounts && one_in(seed, 3))
            count -= (int)random_below(seed, (uint32_t)count);
        state->counts[episode] = count;
    }
    state->destroyer = (int)random_below(seed, (uint32_t)count);
}

static void play(struct member *member) {
    const struct barrier_api *api = member->round->subject;
    struct state *state = member->round->state;
    for (int episode = 0; episode < state->episodes && member->id < state->counts[episode]; episode++) {
        int count = state->counts[episode];
        pause_at_random(member);
        state->has_come[episode][member->id] = true;
        errno = EDOM;
        api->wait(state->barrier, count, (member->id + episode) % count);
        CHECK_EQ(errno, EDOM);
        for (int peer = 0; peer < count; peer++)
            CHECK(state->has_come[episode][peer]);
    }
    if (member->id == state->destroyer) {
        api->destroy(state->barrier);
        free_object(state->barrier);
    }
}

static void finish(struct short_round *round) { free(round->state); }

void add_barrier_scene(const struct barrier_api *api) {
    add_short_scene((struct short_scene){api->name, 1, MAX_TEAM, .crowd_period = 2, set_up, play, finish, api});
}
