/* The locks and the condition variable, as a race detector sees them. */
#include "scene.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>

enum { ROUNDS = 30 };
enum { BLOCKING, TRYING, TIMED, FORMS };

static struct timespec in_an_hour(void) {
    return deadline_in_us(CLOCK_REALTIME, INT64_C(3600000000));
}

static void take(const struct scene *scene, int id) {
    struct timespec deadline = in_an_hour();
    if (scene->variant == TIMED)
        CHECK_EQ(scene->kind->timedlock(scene->object, &deadline), 0);
    else if (scene->variant == TRYING)
        WAIT_UNTIL(scene->kind->trylock(scene->object, id) == 0);
    else
        scene->kind->lock(scene->object, id);
}

/* Plays the scene on a new lock of each kind below `kinds`, taken in each form that it has. */
static void play_each(const char *name, actor_t *actor, int kinds, int actors, bool is_faulty) {
    for (const struct lock_kind *kind = lock_kinds; kind < lock_kinds + kinds; kind++)
        for (int form = 0; form < (kind->timedlock ? FORMS : kind->trylock ? TIMED : TRYING); form++) {
            void *lock = kind->create();
            play(name, actor,
                 (struct scene){.kind = kind, .object = lock, .is_faulty = is_faulty, .variant = form,
                                .actors = actors < kind->most_ids ? actors : kind->most_ids});
            kind->destroy(lock);
        }
}
#define PLAY_EACH(actor, ...) play_each(#actor, actor, __VA_ARGS__)

/* The owner sometimes sleeps, so that the others go through the slow paths. */
static void contend(struct scene *scene, int id) {
    for (int round = 0; round < ROUNDS; round++) {
        take(scene, id);
        scene->data[0]++;
        round % 10 == 0 ? sleep_us(500) : (void)sched_yield();
        scene->kind->unlock(scene->object, id);
    }
}

TEST(contended_locks_are_silent) { PLAY_EACH(contend, LOCK_KINDS, MOST_ACTORS, false); }

/* The mistake is to write just after the unlock. */
static void write_in_turn(struct scene *scene, int id) {
    if (id == 1)
        await_cue(1);
    take(scene, id);
    scene->data[0]++;
    scene->kind->unlock(scene->object, id);
    if (id == 0 && scene->is_faulty)
        scene->data[0]++;
    if (id == 0)
        cue(1);
}

TEST(an_access_outside_the_lock_is_reported) {
    PLAY_EACH(write_in_turn, LOCK_KINDS, 2, false);
    PLAY_EACH(write_in_turn, LOCK_KINDS, 2, true);
}

static void write_after_failing(struct scene *scene, int id) {
    if (id == 0) {
        take(scene, 0);
        scene->data[0]++;
        scene->kind->unlock(scene->object, 0);
        take(scene, 0);
        cue(1), await_cue(0);
        scene->kind->unlock(scene->object, 0);
        return;
    }
    await_cue(1);
    struct timespec deadline = deadline_in_us(CLOCK_REALTIME, 1000);
    CHECK_EQ(scene->kind->trylock(scene->object, 1), EBUSY);
    if (scene->kind->timedlock)
        CHECK_EQ(scene->kind->timedlock(scene->object, &deadline), ETIMEDOUT);
    if (scene->is_faulty)
        scene->data[0]++;
    cue(0);
}

TEST(a_failed_attempt_orders_nothing) {
    PLAY_EACH(write_after_failing, FIRST_CLASSIC, 2, false);
    PLAY_EACH(write_after_failing, FIRST_CLASSIC, 2, true);
}

static void release_for_another(struct scene *scene, int id) {
    if (id == 0) {
        take(scene, 0);
        cue(1);
        take(scene, 1);
        CHECK_EQ(scene->data[0], 1);
        scene->kind->unlock(scene->object, 1);
    } else {
        await_cue(1);
        scene->data[0]++;
        scene->kind->unlock(scene->object, 0);
    }
}

TEST(release_by_another_thread_is_silent) {
    PLAY_EACH(release_for_another, FIRST_CLASSIC, 2, false);
}

/* The next owner turns the lock into plain data, and then into each kind of lock. */
static void reuse_at_once(struct scene *scene, int id) {
    if (id == 1)
        await_cue(1);
    take(scene, id);
    if (id == 0)
        cue(1), sleep_us(1000);
    scene->kind->unlock(scene->object, id);
    if (id == 0)
        return;
    for (int next = 0; next < FIRST_CLASSIC; next++) {
        for (size_t i = 0; i < sizeof(mylib_mutex_t); i++)
            ((volatile char *)scene->object)[i] = 0;
        lock_kinds[next].lock(scene->object, 1);
        lock_kinds[next].unlock(scene->object, 1);
    }
}

static void reuse_for_pthreads(struct scene *scene, int id) {
    union {
        mylib_rwlock_t ours;
        pthread_mutex_t theirs;
    } lock = {.ours = MYLIB_RWLOCK_INITIALIZER};
    (void)scene, (void)id;
    mylib_rwlock_wlock(&lock.ours);
    mylib_rwlock_unlock(&lock.ours);
    pthread_mutex_init(&lock.theirs, NULL);
    pthread_mutex_lock(&lock.theirs);
    pthread_mutex_unlock(&lock.theirs);
    pthread_mutex_destroy(&lock.theirs);
}

TEST(reusing_a_locks_memory_is_silent) {
    PLAY_EACH(reuse_at_once, FIRST_CLASSIC, 2, false);
    PLAY(reuse_for_pthreads, .actors = 1);
}

/* The mistake is that the second actor locks a new lock, which merely has the old one's address. */
static void write_under_a_new_lock(struct scene *scene, int id) {
    if (id == 1) {
        await_cue(1);
        if (scene->is_faulty)
            scene->kind->init(scene->object);
    }
    take(scene, id);
    scene->data[0]++;
    scene->kind->unlock(scene->object, id);
    if (id == 0)
        cue(1);
}

TEST(a_new_lock_inherits_no_order) { PLAY_EACH(write_under_a_new_lock, FIRST_CLASSIC, 2, true); }

static void write_where_a_lock_was(struct scene *scene, int id) {
    if (id == 0) {
        mylib_mutex_lock(scene->object);
        mylib_mutex_unlock(scene->object);
        mylib_mutex_destroy(scene->object);
    } else {
        await_cue(1);
    }
    *(volatile long *)scene->object = 1;
    if (id == 0)
        cue(1);
}

TEST(a_destroyed_locks_memory_is_watched_again) {
    static mylib_mutex_t lock;
    PLAY(write_where_a_lock_was, .object = &lock, .is_faulty = true);
}

static void take_read(const struct scene *scene) {
    struct timespec deadline = in_an_hour();
    if (scene->variant == TIMED)
        CHECK_EQ(mylib_rwlock_timedrlock(scene->object, &deadline), 0);
    else if (scene->variant == TRYING)
        WAIT_UNTIL(mylib_rwlock_tryrlock(scene->object) == 0);
    else
        mylib_rwlock_rlock(scene->object);
}

/* The reads nest, and come in runs that are long enough to move to the readers' own slots. */
static void mostly_read(struct scene *scene, int id) {
    for (int round = 0; round < 4 * ROUNDS; round++) {
        if (round % ROUNDS == id) {
            take(scene, id);
            scene->data[0]++;
        } else {
            take_read(scene), take_read(scene);
            mylib_rwlock_unlock(scene->object);
            CHECK(scene->data[0] >= 0);
        }
        if (round % 8 == 0)
            sched_yield();
        mylib_rwlock_unlock(scene->object);
    }
}

TEST(readers_and_writers_are_silent) { PLAY_EACH(mostly_read, RWLOCK + 1, MOST_ACTORS, false); }

/* The sections do not overlap, so only the kind of lock tells this from a correct program. */
static void write_after_a_reader(struct scene *scene, int id) {
    if (id == 0) {
        take_read(scene);
        CHECK_EQ(scene->data[0], 0);
        mylib_rwlock_unlock(scene->object);
        cue(1);
    } else {
        await_cue(1);
        scene->is_faulty ? take_read(scene) : take(scene, id);
        scene->data[0] = 1;
        mylib_rwlock_unlock(scene->object);
    }
}

TEST(a_write_under_a_read_lock_is_reported) {
    PLAY_EACH(write_after_a_reader, RWLOCK + 1, 2, false);
    PLAY_EACH(write_after_a_reader, RWLOCK + 1, 2, true);
}

static void release_anothers_read(struct scene *scene, int id) {
    if (id == 0) {
        take_read(scene);
        cue(1);
        take(scene, 0);
        scene->data[0] = 1;
    } else {
        await_cue(1);
        CHECK_EQ(scene->data[0], 0);
    }
    mylib_rwlock_unlock(scene->object);
}

TEST(a_read_lock_released_by_another_thread_is_silent) {
    PLAY_EACH(release_anothers_read, RWLOCK + 1, 2, false);
}

/* The mistake is to write although the upgrade has failed. */
static void upgrade_after_a_reader(struct scene *scene, int id) {
    if (id == 1)
        await_cue(1);
    take_read(scene);
    if (id == 0) {
        CHECK_EQ(scene->data[0], 0);
        mylib_rwlock_unlock(scene->object);
        cue(1);
        return;
    }
    if (scene->is_faulty)
        take_read(scene);
    CHECK_EQ(mylib_rwlock_tryupgrade(scene->object), scene->is_faulty ? EBUSY : 0);
    scene->data[0] = 1;
    mylib_rwlock_unlock(scene->object);
    if (scene->is_faulty)
        mylib_rwlock_unlock(scene->object);
}

TEST(only_an_upgrade_that_succeeds_comes_after_earlier_readers) {
    PLAY_EACH(upgrade_after_a_reader, RWLOCK + 1, 2, false);
    PLAY_EACH(upgrade_after_a_reader, RWLOCK + 1, 2, true);
}

/* The reader comes while the lock is still held. The mistake is to write after the downgrade. */
static void read_after_a_downgrade(struct scene *scene, int id) {
    if (id == 0) {
        take(scene, 0);
        scene->data[0] = 1;
        mylib_rwlock_downgrade(scene->object);
        if (scene->is_faulty)
            scene->data[0] = 1;
        cue(1), await_cue(0);
    } else {
        await_cue(1);
        take_read(scene);
        CHECK_EQ(scene->data[0], 1);
        cue(0);
    }
    mylib_rwlock_unlock(scene->object);
}

TEST(a_downgrade_publishes_only_the_writes_before_it) {
    PLAY_EACH(read_after_a_downgrade, RWLOCK + 1, 2, false);
    PLAY_EACH(read_after_a_downgrade, RWLOCK + 1, 2, true);
}

struct monitor {
    mylib_mutex_t mutex;
    mylib_cond_t cond;
};

/* Writes to the stack just below its caller, where a waiter may have lain. */
static __attribute__((noinline)) void use_the_red_zone(void) {
    volatile char bytes[120];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = 0;
}

static void pass_the_turn(struct scene *scene, int id) {
    struct monitor *monitor = scene->object;
    for (int round = 0; round < ROUNDS; round++) {
        mylib_mutex_lock(&monitor->mutex);
        while (scene->data[0] % scene->actors != id) {
            struct timespec soon = deadline_in_us(CLOCK_REALTIME, 100);
            if (scene->variant == TIMED)
                mylib_cond_timedwait(&monitor->cond, &monitor->mutex, &soon);
            else
                mylib_cond_wait(&monitor->cond, &monitor->mutex);
            use_the_red_zone();
        }
        scene->data[0]++;
        mylib_mutex_unlock(&monitor->mutex);
        mylib_cond_broadcast(&monitor->cond);
    }
}

/* There are no spurious wake-ups, so a signal orders what came before it, but not what follows. */
static void write_around_a_signal(struct scene *scene, int id) {
    struct monitor *monitor = scene->object;
    if (id == 0) {
        mylib_mutex_lock(&monitor->mutex);
        cue(1);
        mylib_cond_wait(&monitor->cond, &monitor->mutex);
        mylib_mutex_unlock(&monitor->mutex);
        await_cue(0);
        scene->data[0]++;
        return;
    }
    await_cue(1);
    mylib_mutex_lock(&monitor->mutex);
    mylib_mutex_unlock(&monitor->mutex);
    scene->data[0]++;
    mylib_cond_signal(&monitor->cond);
    mylib_cond_destroy(&monitor->cond);
    if (scene->is_faulty)
        scene->data[0]++;
    cue(0);
}

TEST(conditions) {
    static struct monitor monitor;
    PLAY(pass_the_turn, .object = &monitor, .actors = 3);
    PLAY(pass_the_turn, .object = &monitor, .actors = 3, .variant = TIMED);
    PLAY(write_around_a_signal, .object = &monitor);
    PLAY(write_around_a_signal, .object = &monitor, .is_faulty = true);
}

static void cue_the_owner(int signal) { (void)signal, cue(1); }

/* ThreadSanitizer holds a signal back until its thread calls the C library. */
static void signal_a_waiter(struct scene *scene, int id) {
    static pthread_t waiter;
    if (id == 0) {
        mylib_mutex_lock(scene->object);
        waiter = pthread_self();
        mylib_mutex_unlock(scene->object);
        cue(1), await_cue(0);
        mylib_mutex_lock(scene->object);
    } else {
        await_cue(1);
        mylib_mutex_lock(scene->object);
        cue(0), sleep_us(20000);
        pthread_kill(waiter, SIGUSR2);
        await_cue(1);
    }
    mylib_mutex_unlock(scene->object);
}

TEST(a_waiting_thread_handles_signals) {
    static mylib_mutex_t lock;
    struct sigaction action = {.sa_handler = cue_the_owner, .sa_flags = SA_RESTART};
    CHECK_EQ(sigaction(SIGUSR2, &action, NULL), 0);
    PLAY(signal_a_waiter, .object = &lock);
}
