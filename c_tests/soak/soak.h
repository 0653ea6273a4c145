/* The soak: rounds of randomly chosen scenes, each disturbed in random ways and checking itself.
 * It is built twice, with api_mylib.c and with api_pthreads.c. So is the soak in short/, which has
 * the same subjects and the same supervisor, but rounds and scenes of its own. */
#ifndef SOAK_H
#define SOAK_H

#include "harness.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_THREADS = 300 };

struct round {
    const struct scene *scene;
    uint64_t seed;
    int threads;
    /* Once in this many steps a thread dawdles where it hurts; 0 for never. */
    int dawdle_period;
    /* Once in this many steps a thread exits and a new one takes its seat; 0 for never. */
    int exit_period;
    bool forks;
    atomic_bool time_is_up;
    /* The scene's own. */
    void *state;
};

/* A place in the round's team, held by one thread after another. */
struct seat {
    struct round *round;
    int id;
    uint64_t seed;
    long steps;
    bool done;
    _Atomic pid_t tid;
};

struct scene {
    const char *name;
    int min_threads, max_threads;
    void (*set_up)(struct round *);
    /* Gives false when this seat has no more to do. */
    bool (*step)(struct seat *);
    /* Checks the result, and frees the state. */
    void (*finish)(struct round *);
    /* The primitive under test, as one of the structs below. */
    const void *subject;
};

/* Adds a copy to those from which rounds choose. Call it from a constructor. */
void add_scene(struct scene scene);

/* Plays the round that `seed` stands for, and gives the number of steps taken. */
long play_round(uint64_t seed);
/* What the supervisor's reports call those rounds and steps. */
extern const char ROUNDS_NAME[], STEPS_NAME[];

/* What the supervisor sees of the process that plays. */
struct progress {
    _Atomic uint64_t seed;
    atomic_long rounds, steps;
    _Atomic pid_t forked_child;
    char description[200];
};
extern struct progress *progress;

/* ---- For scenes ---- */

/* True once in `period` calls; never for 0. */
static inline bool one_in(uint64_t *seed, int period) {
    return period > 0 && random_below(seed, (uint32_t)period) == 0;
}

/* One of the listed ints. */
#define PICK(seed, ...)                                                                            \
    ((const int[]){__VA_ARGS__}[random_below(seed, COUNT_OF(((const int[]){__VA_ARGS__})))])

void maybe_dawdle(struct seat *seat);
void *zeroed(size_t bytes);
/* Zeros for a lock or a condition, and their end. */
void *new_object(size_t bytes);
void free_object(void *object);
/* A deadline so near that it races with whatever is awaited. */
struct timespec soon(uint64_t *seed, clockid_t clock);
/* Runs `body` in a forked child under the supervisor's eye; `in_parent` runs while it does. */
void in_child(void (*body)(void *), void (*in_parent)(void *), void *arg);

/* ---- Primitives ---- */

enum how { WAIT, TRY, TIMED, CLOCKED, HOWS };

struct request {
    bool shared;
    /* Only for a read of a lock that PASSES_WRITERS. */
    bool past_writers;
    enum how how;
    /* On CLOCK_REALTIME for TIMED, and on CLOCK_MONOTONIC for CLOCKED. */
    struct timespec deadline;
    int id;
    /* Room for an MCS node. */
    uint64_t node[4];
};

enum lock_trait {
    SHARES = 1 << 0,
    REREADS = 1 << 1,
    RECURSES = 1 << 2,
    /* Another thread may release it. */
    HANDS_OVER = 1 << 3,
    /* A child may release it and go on using it, whoever was waiting in the parent. */
    SURVIVES_FORK = 1 << 4,
    /* Another thread may release a read lock. */
    HANDS_READS_OVER = 1 << 5,
    PASSES_WRITERS = 1 << 6,
    /* Its last holder may free it while the one before is still in the unlock. */
    FREED_AT_ONCE = 1 << 7,
};

struct lock_api {
    const char *name;
    void *(*create)(int threads);
    void (*destroy)(void *);
    /* Gives 0, EBUSY or ETIMEDOUT. A lock that cannot try, or time out, just waits. */
    int (*acquire)(void *, struct request *);
    void (*release)(void *, struct request *);
    int traits, min_threads, max_threads;
    /* Upgrades or downgrades, unless it is NULL. Gives false if the request is held as before. */
    bool (*change_mode)(void *, const struct request *);
};
void add_lock_scene(const struct lock_api *);

struct barrier_api {
    const char *name;
    size_t bytes;
    void (*init)(void *, int count);
    void (*wait)(void *, int count, int id);
    void (*destroy)(void *);
    /* A new count needs no new init. */
    bool recounts;
};
void add_barrier_scene(const struct barrier_api *);

struct cond_api {
    const char *name;
    const struct lock_api *mutex;
    void *(*create)(void);
    void (*destroy)(void *);
    /* Gives 0 or ETIMEDOUT; TRY counts as WAIT. */
    int (*wait)(void *cond, void *mutex, const struct request *);
    void (*notify)(void *cond, bool all);
};
void add_cond_scene(const struct cond_api *);

#endif
