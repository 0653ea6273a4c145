/* What the API allows raises no alarm. */
#include "subject.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { ROUNDS = 20 };
/* Long enough for a waiter to survey the other threads twice. */
enum { SURVEYS_US = 150000 };

static void release_later(void *id) { sleep_us(SURVEYS_US), release(id); }

TEST_EACH(allowed_release_by_another_thread, ALLOCATED_KINDS, CLASSIC_KINDS) {
    choose(n);
    join(spawn(take, as_arg(0)));
    release(as_arg(0));
    take(as_arg(0));
    join(spawn(release, as_arg(0)));
    take_and_release(as_arg(0));
}

TEST_EACH(allowed_waiting_for_another_thread_to_release_ones_own_hold, ALLOCATED_KINDS) {
    choose(n);
    take(as_arg(0));
    test_thread_t *helper = spawn(release_later, as_arg(0));
    take_and_release(as_arg(1));
    join(helper);
}

TEST(allowed_read_locks_that_nest_and_change_hands) {
    choose(RWLOCK);
    for (int i = 0; i < 100; i++)
        take_read(NULL);
    join(spawn(take_read, NULL));
    test_thread_t *writer = spawn_blocked(take_and_release, NULL);
    take_read(NULL);
    for (int i = 0; i < 102; i++)
        i % 2 ? release(NULL) : (void)join(spawn(release, NULL));
    join(writer);
    take_and_release(NULL);
}

TEST(allowed_upgrades_and_downgrades) {
    choose(RWLOCK);
    join(spawn(take_read, NULL));
    take_read(NULL);
    CHECK_EQ(mylib_rwlock_tryupgrade(lock), EBUSY);
    release(NULL);
    test_thread_t *writer = spawn_blocked(take_and_release, NULL);
    CHECK_EQ(mylib_rwlock_tryupgrade(lock), 0);
    mylib_rwlock_downgrade(lock);
    take_read(NULL);
    release(NULL), release(NULL);
    join(writer);
}

TEST_EACH(allowed_trying_a_lock_that_one_holds, ALLOCATED_KINDS) {
    choose(n);
    CHECK_EQ(kind->trylock(lock, 0), 0);
    CHECK_EQ(kind->trylock(lock, 1), EBUSY);
    struct timespec deadline = deadline_in_us(CLOCK_REALTIME, SURVEYS_US);
    if (kind->timedlock) {
        CHECK_EQ(kind->timedlock(lock, &deadline), ETIMEDOUT);
        CHECK(has_passed(CLOCK_REALTIME, deadline));
    }
    release(as_arg(0));
}

TEST_EACH(allowed_reusing_the_memory_of_a_held_lock, ALLOCATED_KINDS) {
    choose(n);
    take(as_arg(0));
    kind->init(lock);
    take(as_arg(1));
    for (int next = 0; next < FIRST_CLASSIC; next++) {
        memset(lock, 0, sizeof(mylib_mutex_t));
        kind = &lock_kinds[next];
        take_and_release(as_arg(2));
        take(as_arg(3));
    }
}

TEST(allowed_holding_many_locks) {
    enum { LOCKS = 100000 };
    mylib_mutex_t *locks = calloc(LOCKS, sizeof *locks);
    errno = EDOM;
    for (int i = 0; i < LOCKS; i++)
        mylib_mutex_lock(&locks[i]);
    for (int i = 0; i < LOCKS; i++)
        mylib_mutex_unlock(&locks[i]);
    CHECK_EQ(errno, EDOM);
}

static void count_under_lock(int id, void *counter) {
    for (int i = 0; i < ROUNDS; i++) {
        take(as_arg(id));
        ++*(int *)counter;
        release(as_arg(id));
    }
}

TEST_EACH(allowed_a_crowd_at_a_lock, ALLOCATED_KINDS, CLASSIC_KINDS) {
    choose(n);
    int counter = 0;
    run_threads(kind->most_ids, count_under_lock, &counter);
    CHECK_EQ(counter, kind->most_ids * ROUNDS);
}

/* In each round the threads below a count meet at both barriers, and then all meet. */
static void meet_in_changing_numbers(int id, void *total) {
    static mylib_barrier_t everyone;
    int threads = (int)(intptr_t)total;
    uint64_t seed = 1;
    for (int round = 0; round < ROUNDS / 2; round++) {
        int count = 1 + (int)random_below(&seed, (uint32_t)threads);
        for (; id < count; count /= 2) {
            mylib_barrier(&barrier, count);
            mylib_logbarrier(tree, count, (id + round) % count);
        }
        mylib_barrier(&everyone, threads);
    }
}

TEST_EACH(allowed_counts_and_ids_that_change_between_episodes, 2, 7, 300) {
    run_threads(n, meet_in_changing_numbers, as_arg(n));
}

static void meet_anybody(int id, void *count) { (void)id, wait_at_barrier(count); }

TEST(allowed_more_threads_than_the_count) {
    for (int i = 0; i < ROUNDS; i++)
        run_threads(12, meet_anybody, as_arg(3));
}

static void release_and_use(void *id) {
    release(id);
    take_and_release(id);
    mylib_init_barrier(&barrier);
    run_threads(3, meet_anybody, as_arg(3));
}

TEST_EACH(allowed_releasing_in_a_forked_child, ALLOCATED_KINDS, CLASSIC_KINDS) {
    choose(n);
    take(as_arg(0));
    spawn_blocked(wait_at_barrier, as_arg(2));
    if (n < FIRST_CLASSIC)
        spawn_blocked(take, as_arg(1));
    join_process(spawn_process(release_and_use, as_arg(0)));
}

static void use_for_ever(void *id) {
    for (;;)
        take_and_release(id);
}

static void reinitialise_and_use(void *id) { kind->init(lock), take_and_release(id); }

TEST(allowed_forking_while_other_threads_are_in_the_checks) {
    choose(MUTEX);
    spawn(use_for_ever, NULL);
    for (int i = 0; i < 50; i++)
        join_process(spawn_process(reinitialise_and_use, NULL));
}
