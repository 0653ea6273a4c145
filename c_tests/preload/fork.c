/* A forked child inherits locks whose waiters no longer exist. */
#include "pthreads.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static test_thread_t *waiters[3];

static void lock_patiently(void *unused) {
    (void)unused;
    OK(pthread_mutex_timedlock(&mutex, IN_US(CLOCK_REALTIME, NEVER)));
    OK(pthread_mutex_unlock(&mutex));
}

static void lock_with_a_queue(void) {
    OK(pthread_mutex_lock(&mutex));
    for (int i = 0; i < COUNT_OF(waiters); i++)
        waiters[i] = spawn_blocked(i == 1 ? lock_patiently : lock_and_unlock, &mutex);
}

static void unlock(void) { OK(pthread_mutex_unlock(&mutex)); }

static void join_waiters(void) {
    for (int i = 0; i < COUNT_OF(waiters); i++)
        join(waiters[i]);
}

static void use_mutex(void *generations) {
    OK(pthread_mutex_trylock(&mutex));
    unlock();
    lock_with_a_queue();
    unlock();
    join_waiters();
    if (generations) {
        join_process(spawn_process(use_mutex, NULL));
        join_waiters();
    }
}

TEST(fork_handler_does_not_hand_the_mutex_to_a_waiter_that_is_gone) {
    OK(pthread_atfork(lock_with_a_queue, unlock, unlock));
    join_process(spawn_process(use_mutex, "and a grandchild"));
    join_waiters();
}

static void start_afresh(void *type) {
    CHECK_EQ(pthread_mutex_unlock(&mutex), EPERM);
    CHECK_EQ(pthread_mutex_trylock(&mutex), EBUSY);
    init_mutex(&mutex, (int)(long)type, PRIVATE);
    use_mutex(NULL);
}

TEST_EACH(fork_child_does_not_own_its_parents_mutex, PTHREAD_MUTEX_RECURSIVE,
          PTHREAD_MUTEX_ERRORCHECK) {
    init_mutex(&mutex, n, PRIVATE);
    lock_with_a_queue();
    join_process(spawn_process(start_afresh, (void *)(long)n));
    unlock();
    join_waiters();
}

TEST_EACH(fork_child_without_handlers_owns_no_lock, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK) {
    init_mutex(&mutex, n, PRIVATE);
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_rwlock_wrlock(&rwlock));
    const pid_t child = _Fork();
    if (child == 0) {
        CHECK_EQ(pthread_mutex_unlock(&mutex), EPERM);
        CHECK_EQ(pthread_mutex_trylock(&mutex), EBUSY);
        CHECK_EQ(pthread_cond_wait(&cond, &mutex), EPERM);
        CHECK_EQ(pthread_rwlock_timedwrlock(&rwlock, IN_US(CLOCK_REALTIME, SOON)), ETIMEDOUT);
        _exit(0);
    }
    join_process(child);
    unlock();
}

static void lock_twice(void *unused) {
    (void)unused;
    join(spawn(lock_and_unlock, &mutex));
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_trylock(&mutex));
}

TEST(fork_keeps_the_kind_of_a_mutex) {
    init_mutex(&mutex, PTHREAD_MUTEX_RECURSIVE, PRIVATE);
    join_process(spawn_process(lock_twice, NULL));
}

static void reset_rwlock(void *unused) {
    (void)unused;
    read_and_unlock(&rwlock);
    OK(pthread_rwlock_init(&rwlock, NULL));
    write_and_unlock(&rwlock);
    join(spawn(write_and_unlock, &rwlock));
}

TEST(fork_child_may_read_and_reset_an_rwlock_that_a_writer_waits_for) {
    OK(pthread_rwlock_rdlock(&rwlock));
    test_thread_t *writer = spawn_blocked(write_and_unlock, &rwlock);
    join_process(spawn_process(reset_rwlock, NULL));
    OK(pthread_rwlock_unlock(&rwlock));
    join(writer);
}

static void wait_once(void *unused) {
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_cond_wait(&cond, &mutex));
    unlock();
}

static void reset_cond(void *unused) {
    OK(pthread_cond_broadcast(&cond));
    OK(pthread_cond_init(&cond, NULL));
    test_thread_t *waiter = spawn_blocked(wait_once, unused);
    OK(pthread_cond_signal(&cond));
    join(waiter);
    OK(pthread_cond_destroy(&cond));
}

TEST(fork_child_may_wake_and_reset_a_condition_with_waiters) {
    test_thread_t *waiter = spawn_blocked(wait_once, NULL);
    join_process(spawn_process(reset_cond, NULL));
    OK(pthread_cond_signal(&cond));
    join(waiter);
}
