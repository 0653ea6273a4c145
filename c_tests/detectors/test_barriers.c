/* Both barriers, as a race detector sees them. */
#include "scene.h"

#include <stdlib.h>

enum { LINEAR, TREE, SHAPES };
enum { ROUNDS = 20 };

static void meet(const struct scene *scene, int count, int id) {
    if (scene->variant == TREE)
        mylib_logbarrier(scene->object, count, id);
    else
        mylib_barrier(scene->object, count);
}

static void play_both(const char *name, actor_t *actor, int actors, bool is_faulty) {
    for (int shape = 0; shape < SHAPES; shape++) {
        void *barrier = calloc(1, sizeof(mylog_logbarrier_t));
        play(name, actor,
             (struct scene){
                 .object = barrier, .variant = shape, .actors = actors, .is_faulty = is_faulty});
        free(barrier);
    }
}
#define PLAY_BOTH(actor, ...) play_both(#actor, actor, __VA_ARGS__)

/* Each writes its own cell and reads its neighbour's. At the end they drop out one by one. */
static void exchange(struct scene *scene, int id) {
    int count = scene->actors;
    for (int round = 1; id < count; round++) {
        scene->data[id] = round;
        meet(scene, count, id);
        CHECK_EQ(scene->data[(id + 1) % count], round);
        meet(scene, count, id);
        count -= round >= ROUNDS;
    }
}

TEST(phases_are_silent) {
    PLAY_BOTH(exchange, 2, false);
    PLAY_BOTH(exchange, MOST_ACTORS, false);
}

/* The mistake is to write after the first barrier. The writer then comes to the second while the
 * reader, who was asleep, has yet to leave the first. */
static void write_on_the_wrong_side(struct scene *scene, int id) {
    if (id == 0) {
        cue(1);
        meet(scene, 2, 0);
        (void)scene->data[0];
    } else {
        await_cue(1), sleep_us(20000);
        scene->data[0] = 1;
        meet(scene, 2, 1);
        if (scene->is_faulty)
            scene->data[0] = 2;
    }
    meet(scene, 2, id);
}

TEST(an_access_on_the_wrong_side_of_a_barrier_is_reported) {
    PLAY_BOTH(write_on_the_wrong_side, 2, false);
    PLAY_BOTH(write_on_the_wrong_side, 2, true);
}

static void destroy_and_overwrite(struct scene *scene, int id) {
    meet(scene, scene->actors, id);
    if (id != 0)
        return;
    mylib_barrier_destroy((mylib_barrier_t *)scene->object);
    for (size_t i = 0; i < MOST_ACTORS * sizeof(mylib_barrier_node_t); i++)
        ((volatile char *)scene->object)[i] = 0;
}

TEST(reusing_a_barrier_that_peers_are_leaving_is_silent) {
    PLAY_BOTH(destroy_and_overwrite, MOST_ACTORS, false);
}
