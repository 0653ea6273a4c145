/* After fork, the child has the parent's locks but none of its other threads. */
#include "core.h"

static void use_everything_in_child(void *unused) {
    (void)unused;
    use_everything();
}

TEST(everything_works_in_a_child_and_afterwards_in_the_parent) {
    use_everything();
    join_process(spawn_process(use_everything_in_child, NULL));
    for (int i = 0; i < WAITS; i++)
        play(&waits[i], NULL);
}

static const struct kind *held;
static any_lock_t lock;
static mylib_mcs_node_t holder_node;

static void pass_through(void *arg) {
    const struct kind *kind = arg;
    mylib_mcs_node_t node;
    kind->lock(&lock, &node);
    kind->unlock(&lock, &node);
}

static void take(void) { held->lock(&lock, &holder_node); }
static void release(void) { held->unlock(&lock, &holder_node); }

static void use_inherited_lock(void *unused) {
    (void)unused;
    CHECK(stranger_can_take(held, &lock));
    CHECK(stranger_can_take(rival_of(held), &lock));
    contend(rival_of(held), &lock, 3);
    pass_through((void *)held);
}

static test_thread_t *waiters[3];

static void take_and_let_waiters_queue(void) {
    take();
    bool is_rwlock = rival_of(held) == &kinds[WRITE];
    for (int i = 0; i < COUNT_OF(waiters); i++) {
        const struct kind *kind = is_rwlock && i == 1 ? &kinds[READ] : rival_of(held);
        waiters[i] = spawn_blocked(pass_through, (void *)kind);
    }
}

/* The child's unlock must not hand the lock to a waiter that exists only in the parent. */
TEST_KINDS(the_atfork_pattern_works_with_waiters_queued_in_the_parent) {
    held = kind;
    CHECK_EQ(pthread_atfork(take_and_let_waiters_queue, release, release), 0);
    for (int round = 0; round < 2; round++) {
        pid_t child = spawn_process(use_inherited_lock, NULL);
        for (int i = 0; i < COUNT_OF(waiters); i++)
            join(waiters[i]);
        join_process(child);
    }
}

static void queue_in_child_and_release(void *unused) {
    test_thread_t *waiter = spawn_blocked(pass_through, (void *)rival_of(held));
    release();
    join(waiter);
    use_inherited_lock(unused);
}

TEST_KINDS(a_waiter_in_the_child_gets_past_those_of_the_parent) {
    held = kind;
    take_and_let_waiters_queue();
    join_process(spawn_process(queue_in_child_and_release, NULL));
    release();
    for (int i = 0; i < COUNT_OF(waiters); i++)
        join(waiters[i]);
}

static atomic_bool is_taken, may_release;

static void hold_until_told(void *unused) {
    (void)unused;
    take();
    is_taken = true;
    WAIT_UNTIL(may_release);
    release();
}

TEST_KINDS(a_lock_held_by_a_thread_of_the_parent_stays_held_in_the_child) {
    held = kind;
    test_thread_t *holder = spawn(hold_until_told, NULL);
    WAIT_UNTIL(is_taken);
    join_process(spawn_process(queue_in_child_and_release, NULL));
    may_release = true;
    join(holder);
}

static mylib_cond_t cond;
static bool announced;

static void await_announcement(void *unused) {
    (void)unused;
    mylib_mutex_lock(&lock.mutex);
    while (!announced)
        mylib_cond_wait(&cond, &lock.mutex);
    mylib_mutex_unlock(&lock.mutex);
}

static void announce_to(test_thread_t *waiter) {
    mylib_mutex_lock(&lock.mutex);
    announced = true;
    mylib_cond_signal(&cond);
    mylib_mutex_unlock(&lock.mutex);
    join(waiter);
    mylib_cond_destroy(&cond);
}

static void announce_to_new_waiter(void *unused) {
    announce_to(spawn_blocked(await_announcement, unused));
}

TEST(a_signal_in_the_child_is_not_spent_on_a_waiter_of_the_parent) {
    test_thread_t *waiter = spawn_blocked(await_announcement, NULL);
    join_process(spawn_process(announce_to_new_waiter, NULL));
    announce_to(waiter);
}

static mylog_logbarrier_t barrier;

static void run_phases_in_child(void *kind) { run_phases(kind, barrier, 5); }

TEST_BARRIERS(a_used_barrier_works_in_the_child) {
    run_phases(kind, barrier, 3);
    join_process(spawn_process(run_phases_in_child, (void *)kind));
}

static void wait_as_second_of_two(void *kind) {
    ((const struct barrier_kind *)kind)->wait(barrier, 2, 1);
}

static void run_phases_and_destroy(void *kind) {
    run_phases(kind, barrier, 3);
    mylib_barrier_destroy(barrier);
}

TEST_BARRIERS(a_barrier_in_the_child_does_not_count_a_waiter_of_the_parent) {
    test_thread_t *waiter = spawn_blocked(wait_as_second_of_two, (void *)kind);
    join_process(spawn_process(run_phases_and_destroy, (void *)kind));
    kind->wait(barrier, 2, 0);
    join(waiter);
}

static void write_once(void *unused) {
    (void)unused;
    mylib_rwlock_wlock(&lock.rwlock);
    mylib_rwlock_unlock(&lock.rwlock);
}

static void find_it_still_read(void *unused) {
    (void)unused;
    CHECK_EQ(mylib_rwlock_trywlock(&lock.rwlock), EBUSY);
}

/* The fork falls at varying points of the writer's withdrawal of the readers' slots. */
TEST(a_read_lock_survives_a_fork_just_as_a_writer_arrives) {
    for (int round = 0; round < 300; round++) {
        for (int i = 0; i < 5000; i++) {
            mylib_rwlock_rlock(&lock.rwlock);
            mylib_rwlock_unlock(&lock.rwlock);
        }
        mylib_rwlock_rlock(&lock.rwlock);
        test_thread_t *writer = spawn(write_once, NULL);
        join_process(spawn_process(find_it_still_read, NULL));
        mylib_rwlock_unlock(&lock.rwlock);
        join(writer);
    }
}
