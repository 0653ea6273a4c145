/* The soak of short rounds. In a long round, the next caller mends a lost wake-up. Here a few threads
 * make a few calls on a fresh object, and then nothing touches it or them until all have finished.
 * So a lost wake-up hangs, and the supervisor reports it.
 *
 * A series is a number of such rounds with one subject and one team, and is what a seed stands for. */
#ifndef SHORT_H
#define SHORT_H

#include "../soak.h"

enum { MAX_TEAM = 40 };

struct short_round {
    /* The primitive under test, as one of the structs of soak.h. */
    const void *subject;
    int threads;
    /* Pauses and time-outs are up to a few times this long, so that they race with each other. */
    int scale_us;
    uint64_t seed;
    /* The scene's own. */
    void *state;
};

struct member {
    struct short_round *round;
    int id;
    uint64_t seed;
};

struct short_scene {
    const char *name;
    int min_threads, max_threads;
    /* One series in this many has a large team. Its rounds are slower, and hide more lost wake-ups. */
    int crowd_period;
    void (*set_up)(struct short_round *);
    void (*play)(struct member *);
    /* Checks the result, and frees the state. */
    void (*finish)(struct short_round *);
    const void *subject;
};

/* Adds a copy to those from which series choose, if SOAK_PRIMITIVE allows. */
void add_short_scene(struct short_scene scene);

/* Goes straight on, yields, or sleeps for a time on the round's scale. */
void pause_at_random(struct member *member);

/* Makes `request` a call of that kind, with a deadline on the round's scale if it needs one. */
void prepare(struct request *request, enum how how, struct member *member);
/* Fails unless a call of that kind may give that error by now. */
void check_refusal(const struct request *request, int error);

#endif
