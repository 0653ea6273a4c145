/* Each way in which a thread can be kept waiting. */
#include "core.h"

#include <limits.h>

/* The latest deadline there is, which also overflows any careless arithmetic. */
static const struct timespec never = {LONG_MAX, 999999999};

static mylib_mcs_node_t holder_node;

static void take(const struct wait *wait, struct stage *stage) {
    kinds[wait->holder].lock(&stage->lock, &holder_node);
}

static void release(const struct wait *wait, struct stage *stage) {
    kinds[wait->holder].unlock(&stage->lock, &holder_node);
}

static void pass_lock(const struct wait *wait, struct stage *stage) {
    kinds[wait->waiter].lock(&stage->lock, &stage->waiter_node);
    kinds[wait->waiter].unlock(&stage->lock, &stage->waiter_node);
}

static void pass_timed_lock(const struct wait *wait, struct stage *stage) {
    CHECK_EQ(kinds[wait->waiter].timedlock(&stage->lock, &never), 0);
    kinds[wait->waiter].unlock(&stage->lock, NULL);
}

static void stay_away(const struct wait *wait, struct stage *stage) { (void)wait, (void)stage; }

static void arrive(const struct wait *wait, struct stage *stage) {
    (void)wait;
    barrier_kinds[CENTRAL].wait(stage->barrier, 2, 0);
}

static void pass_barrier(const struct wait *wait, struct stage *stage) {
    arrive(wait, stage);
    mylib_barrier_destroy(stage->barrier);
}

static void arrive_at_tree(const struct wait *wait, struct stage *stage) {
    barrier_kinds[TREE].wait(stage->barrier, 2, wait->holder);
}

static void pass_tree(const struct wait *wait, struct stage *stage) {
    barrier_kinds[TREE].wait(stage->barrier, 2, wait->waiter);
    mylib_barrier_destroy(stage->barrier);
}

static void announce(const struct wait *wait, struct stage *stage) {
    (void)wait;
    mylib_mutex_lock(&stage->lock.mutex);
    stage->announced = true;
    mylib_cond_signal(&stage->cond);
    mylib_mutex_unlock(&stage->lock.mutex);
}

/* With no loop round the wait: a condition must not wake without cause either. */
static void pass_cond(const struct wait *wait, struct stage *stage) {
    (void)wait;
    mylib_mutex_lock(&stage->lock.mutex);
    mylib_cond_wait(&stage->cond, &stage->lock.mutex);
    CHECK(stage->announced);
    mylib_mutex_unlock(&stage->lock.mutex);
}

static void pass_timed_cond(const struct wait *wait, struct stage *stage) {
    (void)wait;
    mylib_mutex_lock(&stage->lock.mutex);
    CHECK_EQ(mylib_cond_timedwait(&stage->cond, &stage->lock.mutex, &never), 0);
    CHECK(stage->announced);
    mylib_mutex_unlock(&stage->lock.mutex);
}

const struct wait waits[WAITS] = {
    {"mutex", take, pass_lock, release, MUTEX, MUTEX},
    {"ticket", take, pass_lock, release, TICKET, TICKET},
    {"mcs", take, pass_lock, release, MCS, MCS},
    {"writer_behind_writer", take, pass_lock, release, WRITE, WRITE},
    {"reader_behind_writer", take, pass_lock, release, WRITE, READ},
    {"writer_behind_reader", take, pass_lock, release, READ, WRITE},
    {"writer_behind_hot_reader", take, pass_lock, release, HOT_READ, WRITE},
    {"timed_mutex", take, pass_timed_lock, release, MUTEX, MUTEX},
    {"timed_reader", take, pass_timed_lock, release, WRITE, READ},
    {"timed_writer", take, pass_timed_lock, release, READ, WRITE},
    {"timed_writer_behind_hot_reader", take, pass_timed_lock, release, HOT_READ, WRITE},
    {"barrier", stay_away, pass_barrier, arrive, 0, 0},
    {"logbarrier_id_0", stay_away, pass_tree, arrive_at_tree, 1, 0},
    {"logbarrier_id_1", stay_away, pass_tree, arrive_at_tree, 0, 1},
    {"cond", stay_away, pass_cond, announce, 0, 0},
    {"timed_cond", stay_away, pass_timed_cond, announce, 0, 0},
};

struct scene {
    const struct wait *wait;
    struct stage stage;
    atomic_bool opened;
};

static void act(void (*part)(const struct wait *, struct stage *), struct scene *scene) {
    errno = EDOM;
    counting_calls = true;
    part(scene->wait, &scene->stage);
    counting_calls = false;
    CHECK_EQ(errno, EDOM);
    CHECK_EQ(allocations, 0);
    CHECK_EQ(clock_readings, 0);
}

static void be_waiter(void *arg) {
    struct scene *scene = arg;
    act(scene->wait->pass, scene);
    CHECK(scene->opened);
}

void play(const struct wait *wait, void (*meddle)(test_thread_t *waiter, struct stage *)) {
    struct scene scene = {.wait = wait};
    act(wait->close, &scene);
    test_thread_t *waiter = spawn_blocked(be_waiter, &scene);
    if (meddle) {
        meddle(waiter, &scene.stage);
        wait_until_asleep(waiter);
    }
    scene.opened = true;
    act(wait->open, &scene);
    CHECK(join(waiter) != PTHREAD_CANCELED);
}
