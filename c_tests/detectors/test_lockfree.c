/* The list and the work list, as a race detector sees them. */
#include "scene.h"

#include <sched.h>

enum { CONTAINS, REMOVE, INSERT, MISS, WAYS_TO_LEARN };

/* Enough removals that nodes are freed by other threads than allocated them. */
static void churn(struct scene *scene, int id) {
    for (int round = 0; round < 1500; round++) {
        mylib_list_insert(scene->object, 8 * id + round % 8);
        mylib_list_remove(scene->object, 8 * ((id + 1) % scene->actors) + round % 8);
        if (round % 16 == 0)
            sched_yield();
    }
}

TEST(a_busy_list_is_silent) {
    mylib_list_t *list = mylib_list_create();
    PLAY(churn, .object = list, .actors = MOST_ACTORS);
    mylib_list_destroy(list);
}

/* The mistake is to rely on key 2, which says nothing of what the first actor did. */
static void publish_by_key(struct scene *scene, int id) {
    mylib_list_t *list = scene->object;
    if (id == 0) {
        scene->data[0]++;
        CHECK(scene->variant == MISS ? mylib_list_remove(list, 1) : mylib_list_insert(list, 1));
        cue(1);
        return;
    }
    await_cue(1);
    int64_t key = scene->is_faulty ? 2 : 1;
    if (scene->variant == REMOVE)
        CHECK(mylib_list_remove(list, key));
    else if (scene->variant == INSERT)
        CHECK(!mylib_list_insert(list, key));
    else
        CHECK_EQ(mylib_list_contains(list, key), scene->variant == CONTAINS);
    scene->data[0]++;
}

TEST(a_key_orders_what_came_before_its_change) {
    for (int way = 0; way < WAYS_TO_LEARN; way++)
        for (int is_faulty = 0; is_faulty < 2; is_faulty++) {
            mylib_list_t *list = mylib_list_create();
            mylib_list_insert(list, way == MISS ? 1 : 2);
            PLAY(publish_by_key, .object = list, .variant = way, .is_faulty = is_faulty);
            mylib_list_destroy(list);
        }
}

/* The second actor steals the jobs that the first has left. The mistake is that they share a result. */
static void do_jobs(struct scene *scene, int id) {
    if (id == 1)
        await_cue(1);
    for (size_t job; mylib_worklist_next(scene->object, id, &job);) {
        scene->data[scene->is_faulty ? 0 : job]++;
        if (id == 0) {
            CHECK(mylib_worklist_next(scene->object, id, &job));
            cue(1), await_cue(0);
        }
    }
    if (id == 1)
        cue(0);
}

TEST(jobs_are_not_ordered) {
    for (int is_faulty = 0; is_faulty < 2; is_faulty++) {
        mylib_worklist_t *list = mylib_worklist_create(2 * MOST_ACTORS, 2);
        PLAY(do_jobs, .object = list, .is_faulty = is_faulty);
        mylib_worklist_destroy(list);
    }
}
