/* The sorted set and the work list, which only the C API has. */
#include "soak.h"

#include <mylib.h>

/* ---- The set: all seats fight over a few keys, and each has some of its own in between ---- */

enum { KEYS = 16 };

struct set_state {
    mylib_list_t *list;
    /* Successful insertions less successful removals. */
    atomic_int common[KEYS];
    bool own[MAX_THREADS][KEYS];
};

static int64_t common_key(int index) { return (int64_t)(index - KEYS / 2) * (MAX_THREADS + 1); }
static int64_t own_key(int id, int index) { return common_key(index) + 1 + id; }

static void set_up_set(struct round *round) {
    struct set_state *state = round->state = zeroed(sizeof *state);
    CHECK((state->list = mylib_list_create()));
}

static bool step_set(struct seat *seat) {
    struct set_state *state = seat->round->state;
    int index = (int)random_below(&seat->seed, KEYS);
    bool insert = one_in(&seat->seed, 2);
    bool (*change)(mylib_list_t *, int64_t) = insert ? mylib_list_insert : mylib_list_remove;
    if (one_in(&seat->seed, 2)) {
        if (change(state->list, common_key(index)))
            state->common[index] += insert ? 1 : -1;
    } else {
        bool *present = &state->own[seat->id][index];
        CHECK_EQ(mylib_list_contains(state->list, own_key(seat->id, index)), *present);
        CHECK_EQ(change(state->list, own_key(seat->id, index)), *present != insert);
        *present = insert;
    }
    maybe_dawdle(seat);
    return !seat->round->time_is_up;
}

static void finish_set(struct round *round) {
    struct set_state *state = round->state;
    for (int index = 0; index < KEYS; index++) {
        CHECK_EQ(mylib_list_contains(state->list, common_key(index)), state->common[index]);
        for (int id = 0; id < round->threads; id++)
            CHECK_EQ(mylib_list_contains(state->list, own_key(id, index)), state->own[id][index]);
    }
    mylib_list_destroy(state->list);
    free(state);
}

/* ---- The work list: seats go through a series of lists, and each job must run exactly once ---- */

enum { LISTS = 200, MAX_JOBS = 2000 };

struct work_state {
    mylib_worklist_t *lists[LISTS];
    size_t jobs[LISTS];
    atomic_uchar runs[LISTS][MAX_JOBS];
    /* The list that each seat is on; those before it, the seat has found empty. */
    int position[MAX_THREADS];
};

static void set_up_work(struct round *round) {
    struct work_state *state = round->state = zeroed(sizeof *state);
    for (int i = 0; i < LISTS; i++) {
        state->jobs[i] = random_below(&round->seed, one_in(&round->seed, 2) ? 10 : MAX_JOBS);
        CHECK((state->lists[i] = mylib_worklist_create(state->jobs[i], round->threads)));
    }
}

static bool step_work(struct seat *seat) {
    struct work_state *state = seat->round->state;
    int *position = &state->position[seat->id];
    size_t job;
    if (!mylib_worklist_next(state->lists[*position], seat->id, &job))
        return ++*position < LISTS && !seat->round->time_is_up;
    CHECK(job < state->jobs[*position]);
    CHECK_EQ(state->runs[*position][job]++, 0);
    maybe_dawdle(seat);
    return true;
}

static void finish_work(struct round *round) {
    struct work_state *state = round->state;
    int reached = 0;
    for (int id = 0; id < round->threads; id++)
        reached = state->position[id] > reached ? state->position[id] : reached;
    for (int i = 0; i < LISTS; i++) {
        for (size_t job = 0; job < state->jobs[i]; job++)
            CHECK_EQ(state->runs[i][job], i < reached);
        mylib_worklist_destroy(state->lists[i]);
    }
    free(state);
}

__attribute__((constructor)) static void add_scenes(void) {
    add_scene((struct scene){"mylib_list", 1, MAX_THREADS, set_up_set, step_set, finish_set, NULL});
    add_scene(
        (struct scene){"mylib_worklist", 1, MAX_THREADS, set_up_work, step_work, finish_work, NULL});
}
