#include "pthreads.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static long counter;

static int try_and_unlock(pthread_mutex_t *lock) {
    int result = pthread_mutex_trylock(lock);
    return result ? result : pthread_mutex_unlock(lock);
}

static void count_in_every_way(int id, void *rounds) {
    for (long round = 0; round < (long)rounds; round++) {
        switch ((id + round) % 8) {
        case 0:
            while (pthread_mutex_trylock(&mutex) != 0)
                sleep_us(1);
            break;
        case 1:
            while (pthread_mutex_clocklock(&mutex, CLOCK_MONOTONIC, IN_US(CLOCK_MONOTONIC, 30)))
                continue;
            break;
        default:
            OK(pthread_mutex_lock(&mutex));
        }
        long seen = counter;
        if (round % 256 == 0)
            sleep_us(20);
        counter = seen + 1;
        OK(pthread_mutex_unlock(&mutex));
    }
}

TEST_EACH(mutex_excludes, EVERY_TYPE) {
    init_mutex(&mutex, n, PRIVATE);
    run_threads(5, count_in_every_way, (void *)2000);
    CHECK_EQ(counter, 5 * 2000);
    OK(pthread_mutex_destroy(&mutex));
}

static void choose_initialiser(int is_static, pthread_mutex_t initialiser, int type) {
    if (is_static)
        mutex = initialiser;
    else
        init_mutex(&mutex, type, PRIVATE);
}

TEST_EACH(mutex_recursive_counts_its_owners_locks, 0, 1) {
    enum { DEPTH = 100000 };
    choose_initialiser(n, (pthread_mutex_t)PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP,
                       PTHREAD_MUTEX_RECURSIVE);
    CHECK_EQ(pthread_mutex_unlock(&mutex), EPERM);
    for (int i = 0; i < DEPTH; i++)
        OK(pthread_mutex_lock(&mutex));
    OK(pthread_mutex_trylock(&mutex));
    OK(pthread_mutex_timedlock(&mutex, &BAD_TIME));
    CHECK_EQ(ELSEWHERE(pthread_mutex_unlock, &mutex), EPERM);
    for (int i = 0; i < DEPTH + 1; i++)
        OK(pthread_mutex_unlock(&mutex));
    CHECK_EQ(ELSEWHERE(try_and_unlock, &mutex), EBUSY);
    OK(pthread_mutex_unlock(&mutex));
    CHECK_EQ(pthread_mutex_unlock(&mutex), EPERM);
    OK(ELSEWHERE(try_and_unlock, &mutex));
}

TEST_EACH(mutex_error_checking_reports_misuse, 0, 1) {
    choose_initialiser(n, (pthread_mutex_t)PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP,
                       PTHREAD_MUTEX_ERRORCHECK);
    CHECK_EQ(pthread_mutex_unlock(&mutex), EPERM);
    OK(pthread_mutex_lock(&mutex));
    CHECK_EQ(pthread_mutex_lock(&mutex), EDEADLK);
    CHECK_EQ(pthread_mutex_timedlock(&mutex, &BAD_TIME), EDEADLK);
    CHECK_EQ(pthread_mutex_trylock(&mutex), EBUSY);
    CHECK_EQ(ELSEWHERE(pthread_mutex_unlock, &mutex), EPERM);
    OK(pthread_mutex_unlock(&mutex));
}

TEST_EACH(mutex_normal_lets_anyone_unlock, 0, 1, 2) {
    if (n == 1)
        init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, PRIVATE);
    if (n == 2)
        mutex = (pthread_mutex_t)PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
    OK(pthread_mutex_lock(&mutex));
    CHECK_EQ(pthread_mutex_trylock(&mutex), EBUSY);
    CHECK_EQ(pthread_mutex_timedlock(&mutex, IN_US(CLOCK_REALTIME, SOON)), ETIMEDOUT);
    OK(ELSEWHERE(pthread_mutex_unlock, &mutex));
    OK(ELSEWHERE(pthread_mutex_lock, &mutex));
    test_thread_t *waiter = spawn_blocked(lock_and_unlock, &mutex);
    OK(pthread_mutex_unlock(&mutex));
    join(waiter);
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_mutex_lock(&mutex));
    CHECK_EQ(pthread_mutex_trylock(&mutex), EBUSY);
}

TEST_EACH(mutex_taken_before_the_first_thread_holds_it_back, EVERY_TYPE) {
    init_mutex(&mutex, n, PRIVATE);
    OK(pthread_mutex_lock(&mutex));
    test_thread_t *waiter = spawn_blocked(lock_and_unlock, &mutex);
    OK(pthread_mutex_unlock(&mutex));
    join(waiter);
}

TEST_EACH(mutex_destroy_is_refused_while_held, EVERY_TYPE) {
    init_mutex(&mutex, n, PRIVATE);
    OK(pthread_mutex_lock(&mutex));
    CHECK_EQ(pthread_mutex_destroy(&mutex), EBUSY);
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_mutex_destroy(&mutex));
    CHECK_EQ(pthread_mutex_lock(&mutex), EINVAL);
    CHECK_EQ(pthread_mutex_trylock(&mutex), EINVAL);
    CHECK_EQ(pthread_mutex_unlock(&mutex), EINVAL);
    OK(pthread_mutex_init(&mutex, NULL));
    lock_and_unlock(&mutex);
}

static void time_out_in_every_way(void *unused) {
    (void)unused;
    errno = EDOM;
    CHECK_EQ(pthread_mutex_timedlock(&mutex, &BAD_TIME), EINVAL);
    CHECK_EQ(pthread_mutex_timedlock(&mutex, &(struct timespec){.tv_nsec = -1}), EINVAL);
    CHECK_EQ(pthread_mutex_timedlock(&mutex, &(struct timespec){.tv_sec = -1}), ETIMEDOUT);
    for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
        struct timespec deadline = deadline_in_us(clock, SOON);
        CHECK_EQ(pthread_mutex_clocklock(&mutex, clock, &deadline), ETIMEDOUT);
        CHECK(has_passed(clock, deadline));
    }
    CHECK_EQ(errno, EDOM);
}

TEST_EACH(mutex_judges_a_deadline_only_if_it_would_block, EVERY_TYPE) {
    init_mutex(&mutex, n, PRIVATE);
    CHECK_EQ(pthread_mutex_clocklock(&mutex, CLOCK_BOOTTIME, &(struct timespec){0}), EINVAL);
    OK(pthread_mutex_timedlock(&mutex, &BAD_TIME));
    join(spawn(time_out_in_every_way, NULL));
    OK(pthread_mutex_unlock(&mutex));
    OK(ELSEWHERE(try_and_unlock, &mutex));
}

static void lock_patiently(void *unused) {
    (void)unused;
    OK(pthread_mutex_timedlock(&mutex, IN_US(CLOCK_REALTIME, NEVER)));
    OK(pthread_mutex_unlock(&mutex));
}

TEST_EACH(mutex_wakes_timed_and_plain_waiters, 2, 600) {
    test_thread_t *waiters[n];
    OK(pthread_mutex_lock(&mutex));
    for (int i = 0; i < n; i++)
        waiters[i] = spawn(i % 2 ? lock_and_unlock : lock_patiently, &mutex);
    wait_until_asleep(waiters[n - 2]);
    wait_until_asleep(waiters[n - 1]);
    OK(pthread_mutex_unlock(&mutex));
    for (int i = 0; i < n; i++)
        join(waiters[i]);
}

static void time_out(void *unused) {
    (void)unused;
    CHECK_EQ(pthread_mutex_timedlock(&mutex, IN_US(CLOCK_REALTIME, 10 * SOON)), ETIMEDOUT);
}

TEST(mutex_waiter_that_times_out_strands_nobody) {
    OK(pthread_mutex_lock(&mutex));
    test_thread_t *leaver = spawn(time_out, NULL);
    sleep_us(SOON);
    test_thread_t *waiter = spawn_blocked(lock_and_unlock, &mutex);
    join(leaver);
    OK(pthread_mutex_unlock(&mutex));
    join(waiter);
}

static atomic_bool is_over;

static void keep_it_busy(void *unused) {
    (void)unused;
    while (!is_over) {
        OK(pthread_mutex_lock(&mutex));
        sleep_us(1000);
        OK(pthread_mutex_unlock(&mutex));
        sleep_us(100);
    }
}

TEST(mutex_timed_lock_succeeds_under_steady_contention) {
    test_thread_t *rivals[6];
    for (int i = 0; i < COUNT_OF(rivals); i++)
        rivals[i] = spawn(keep_it_busy, NULL);
    for (int i = 0; i < 10; i++) {
        sleep_us(5000);
        lock_patiently(NULL);
    }
    is_over = true;
    for (int i = 0; i < COUNT_OF(rivals); i++)
        join(rivals[i]);
}

TEST(mutex_wait_outlasts_a_signal) {
    OK(pthread_mutex_lock(&mutex));
    test_thread_t *waiter = spawn_blocked(lock_patiently, NULL);
    freeze(waiter);
    thaw();
    wait_until_asleep(waiter);
    OK(pthread_mutex_unlock(&mutex));
    join(waiter);
}

TEST(mutex_thousands_are_held_and_released_in_any_order) {
    static pthread_mutex_t many[10007];
    for (int i = 0; i < COUNT_OF(many); i++)
        OK(pthread_mutex_lock(&many[i]));
    test_thread_t *waiter = spawn_blocked(lock_and_unlock, &many[5000]);
    for (int i = 0; i < COUNT_OF(many); i++)
        OK(pthread_mutex_unlock(&many[i * 7919 % COUNT_OF(many)]));
    join(waiter);
    for (int i = 0; i < COUNT_OF(many); i++)
        OK(pthread_mutex_destroy(&many[i]));
}

static void count_once(int id, void *rwlock) {
    (void)id;
    read_and_unlock(rwlock);
    OK(pthread_mutex_lock(&mutex));
    counter++;
    OK(pthread_mutex_unlock(&mutex));
}

TEST(mutex_and_rwlock_have_no_limit_on_threads) {
    pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
    for (int batch = 0; batch < 10; batch++)
        run_threads(250, count_once, &rwlock);
    CHECK_EQ(counter, 2500);
    write_and_unlock(&rwlock);
}

struct shared {
    pthread_mutex_t mutex;
    int references;
};

static void release_each(int id, void *arg) {
    (void)id;
    for (struct shared **each = arg; *each; each++) {
        OK(pthread_mutex_lock(&(*each)->mutex));
        bool is_last = --(*each)->references == 0;
        sleep_us(1);
        OK(pthread_mutex_unlock(&(*each)->mutex));
        if (is_last) {
            OK(pthread_mutex_destroy(&(*each)->mutex));
            drop_page(*each);
        }
    }
}

/* glibc bug 13690. */
TEST_EACH(mutex_may_be_freed_by_its_next_owner, PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE) {
    struct shared *objects[200] = {0};
    for (int i = 0; i < COUNT_OF(objects) - 1; i++) {
        objects[i] = new_page();
        objects[i]->references = 3;
        init_mutex(&objects[i]->mutex, n, PRIVATE);
    }
    run_threads(3, release_each, objects);
}

TEST(mutex_private_has_no_ceiling_and_no_consistency) {
    int ceiling;
    CHECK_EQ(pthread_mutex_getprioceiling(&mutex, &ceiling), EINVAL);
    CHECK_EQ(pthread_mutex_setprioceiling(&mutex, 1, &ceiling), EINVAL);
    CHECK_EQ(pthread_mutex_consistent(&mutex), EINVAL);
    lock_and_unlock(&mutex);
}

static void check_held_by_me(void) {
    CHECK(mutex.__data.__lock != 0);
    CHECK_EQ(mutex.__data.__owner, gettid());
}

static void take_in_each_way_and_look(void *unused) {
    static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    check_held_by_me();
    CHECK_EQ(pthread_cond_timedwait(&cond, &mutex, IN_US(CLOCK_REALTIME, SOON)), ETIMEDOUT);
    check_held_by_me();
    OK(pthread_mutex_unlock(&mutex));
    CHECK_EQ(mutex.__data.__owner, 0);
    OK(pthread_mutex_trylock(&mutex));
    check_held_by_me();
    OK(pthread_mutex_unlock(&mutex));
    OK(pthread_mutex_timedlock(&mutex, IN_US(CLOCK_REALTIME, NEVER)));
    check_held_by_me();
    OK(pthread_mutex_unlock(&mutex));
}

TEST_EACH(mutex_shows_its_holder_to_a_debugger, EVERY_TYPE) {
    if (getenv("MYLIB_MUTEX") && !is_chosen("MYLIB_MUTEX", "adaptive") &&
        !is_chosen("MYLIB_MUTEX", "glibc"))
        return;
    init_mutex(&mutex, n, PRIVATE);
    take_in_each_way_and_look(NULL);
    OK(pthread_mutex_lock(&mutex));
    test_thread_t *waiter = spawn_blocked(take_in_each_way_and_look, NULL);
    check_held_by_me();
    OK(pthread_mutex_unlock(&mutex));
    join(waiter);
    CHECK_EQ(mutex.__data.__owner, 0);
}
