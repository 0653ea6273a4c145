/* Running scenes under a race detector, and counting what it reports.
 *
 * The harness's own threads synchronise with atomics, which Valgrind would report. These use
 * pthreads alone, and take turns through pipes, which no detector sees: so a scene runs in one
 * known order, and is ordered for the detector by nothing but the calls under test. */
#ifndef SCENE_H
#define SCENE_H

#include "../check/locks.h"

enum { MOST_ACTORS = 4 };

/* What the actors of a scene share. It is new for each scene, and `data` starts as zeros. */
struct scene {
    const struct lock_kind *kind;
    void *object;
    /* Whether the actors make the scene's one mistake. */
    bool is_faulty;
    int variant, actors;
    volatile long data[2 * MOST_ACTORS];
};

typedef void actor_t(struct scene *scene, int id);

/* Runs `actor` in `scene.actors` threads, or else 2. Fails unless the detector reports something
 * if the scene is faulty, and nothing if it is not. */
#define PLAY(actor, ...) play(#actor, actor, (struct scene){__VA_ARGS__})
void play(const char *name, actor_t *actor, struct scene scene);

/* Lets the actor `id` go on from its `await_cue`. */
void cue(int id);
void await_cue(int id);

/* How many errors the detector has reported in this process. */
unsigned reports(void);

#endif
