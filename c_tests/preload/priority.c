/* Real-time threads are woken by priority, however they came by it. */
#include "pthreads.h"

#include <stdio.h>
#include <sys/resource.h>

enum way { BY_PTHREADS, BY_OWN_SCHED_CALL, BY_ANOTHERS_SCHED_CALL, BY_INHERITANCE };
enum { HIGHEST = 9, WAITERS = 3 };
/* In order of arrival, which is neither the order of service nor its reverse. */
static const int priorities[WAITERS] = {1, 3, 2};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t rwlock;
static atomic_int served; /* a digit for each thread */
static int tokens;

static void set_priority(pthread_t thread, int priority) {
    if (pthread_setschedparam(thread, SCHED_FIFO, &(struct sched_param){priority}) != 0)
        skip("no real-time scheduling");
}

static void set_priority_of_id(pid_t thread, int priority) {
    if (sched_setscheduler(thread, SCHED_FIFO, &(struct sched_param){priority}) != 0)
        skip("no real-time scheduling");
}

/* With one CPU for all, no waiter runs until the test's own thread sleeps. */
static void take_the_lead(void) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    OK(sched_setaffinity(0, sizeof one, &one));
    /* A thread that never sleeps would keep the watchdog off that CPU. */
    OK(setrlimit(RLIMIT_RTTIME, &(struct rlimit){2000000, 2000000}));
    set_priority(pthread_self(), HIGHEST);
}

struct waiter {
    void (*body)(int priority);
    int priority;
    enum way way;
    atomic_bool may_start;
};

static void run_waiter(void *arg) {
    struct waiter *me = arg;
    if (me->way == BY_OWN_SCHED_CALL)
        set_priority_of_id(0, me->priority);
    WAIT_UNTIL(me->may_start);
    me->may_start = false;
    me->body(me->priority);
}

static test_thread_t *block_at(int priority, enum way way, void (*body)(int)) {
    static struct waiter waiters[WAITERS], *next = waiters;
    struct waiter *waiter = next++;
    *waiter = (struct waiter){body, priority, way, false};
    if (way == BY_INHERITANCE)
        set_priority(pthread_self(), priority);
    test_thread_t *thread = spawn(run_waiter, waiter);
    set_priority(pthread_self(), HIGHEST);
    WAIT_UNTIL(tid_of(thread));
    if (way == BY_PTHREADS)
        set_priority(pthread_of(thread), priority);
    if (way == BY_ANOTHERS_SCHED_CALL)
        set_priority_of_id(tid_of(thread), priority);
    waiter->may_start = true;
    WAIT_UNTIL(!waiter->may_start);
    wait_until_asleep(thread);
    return thread;
}

static void note_served(int priority) { served = served * 10 + priority; }

static void join_all(test_thread_t **threads) {
    for (int i = 0; i < WAITERS; i++)
        join(threads[i]);
}

static void take_token(int priority) {
    OK(pthread_mutex_lock(&mutex));
    while (tokens == 0)
        OK(pthread_cond_wait(&cond, &mutex));
    tokens--;
    note_served(priority);
    OK(pthread_mutex_unlock(&mutex));
}

static void signal_one_by_one(void) {
    for (int i = 0; i < WAITERS; i++) {
        const int before = served;
        OK(pthread_mutex_lock(&mutex));
        tokens++;
        OK(pthread_cond_signal(&cond));
        OK(pthread_mutex_unlock(&mutex));
        WAIT_UNTIL(served != before);
    }
}

TEST_EACH(priority_decides_whom_a_signal_wakes, BY_PTHREADS, BY_OWN_SCHED_CALL,
          BY_ANOTHERS_SCHED_CALL, BY_INHERITANCE) {
    test_thread_t *threads[WAITERS];
    take_the_lead();
    for (int i = 0; i < WAITERS; i++)
        threads[i] = block_at(priorities[i], n, take_token);
    signal_one_by_one();
    join_all(threads);
    /* Those waiters all seem to have the priority of their creator, unless the kernel is asked. */
    const bool is_hidden = n == BY_OWN_SCHED_CALL || n == BY_ANOTHERS_SCHED_CALL;
    CHECK_EQ(served, is_hidden && is_chosen("MYLIB_WAIT", "sleep") ? 132 : 321);
}

static void take_token_at(void *priority) {
    if ((long)priority != 2)
        set_priority(pthread_self(), (int)(long)priority);
    take_token((int)(long)priority);
}

/* It starts again at priority 2, as under chrt, and one waiter keeps that. Only the kernel knows. */
TEST(priority_from_before_the_exec_counts) {
    skip_if_emulated("the program cannot execute itself");
    if (sched_getscheduler(0) != SCHED_FIFO) {
        take_the_lead();
        set_priority(pthread_self(), 2);
        CHECK(freopen("/dev/null", "w", stdout));
        execl("/proc/self/exe", "differential", __func__, (char *)NULL);
        FAIL("exec: %s", strerror(errno));
    }
    test_thread_t *threads[WAITERS];
    for (int i = 0; i < WAITERS; i++)
        threads[i] = spawn_blocked(take_token_at, (void *)(long)priorities[i]);
    signal_one_by_one();
    join_all(threads);
    CHECK_EQ(served, is_chosen("MYLIB_WAIT", "sleep") ? 312 : 321);
}

static void pass_mutex(int priority) {
    OK(pthread_mutex_lock(&mutex));
    note_served(priority);
    OK(pthread_mutex_unlock(&mutex));
}

/* The lowest is woken in vain and then kept waiting, for which an ordinary thread would go next. */
TEST(priority_decides_who_gets_a_mutex_unless_the_order_is_strict) {
    const bool is_strict = is_chosen("MYLIB_MUTEX", "ticket") || is_chosen("MYLIB_MUTEX", "mcs") ||
                           is_chosen("MYLIB_MUTEX", "hemlock") || is_chosen("MYLIB_MUTEX", "cna");
    test_thread_t *threads[WAITERS];
    take_the_lead();
    OK(pthread_mutex_lock(&mutex));
    for (int i = 0; i < WAITERS; i++) {
        threads[i] = block_at(priorities[i], BY_PTHREADS, pass_mutex);
        if (i == 0 && !is_strict) {
            OK(pthread_mutex_unlock(&mutex));
            OK(pthread_mutex_lock(&mutex));
            wait_until_asleep(threads[i]);
            sleep_us(3 * SOON);
        }
    }
    OK(pthread_mutex_unlock(&mutex));
    join_all(threads);
    CHECK_EQ(served, is_strict ? 132 : 321);
}

/* The broadcaster is the least urgent, so each thread that it wakes takes its CPU at once. */
TEST(priority_decides_who_follows_a_broadcast) {
    const char *algorithm = getenv("MYLIB_MUTEX");
    if (algorithm && strcmp(algorithm, "adaptive") != 0)
        return;
    take_the_lead();
    test_thread_t *threads[WAITERS] = {block_at(2, BY_PTHREADS, take_token),
                                       block_at(3, BY_PTHREADS, take_token)};
    OK(pthread_mutex_lock(&mutex));
    threads[2] = block_at(1, BY_PTHREADS, pass_mutex);
    OK(pthread_setschedparam(pthread_self(), SCHED_OTHER, &(struct sched_param){0}));
    tokens = 2;
    OK(pthread_cond_broadcast(&cond));
    OK(pthread_mutex_unlock(&mutex));
    join_all(threads);
    CHECK_EQ(served, 321);
}

static int priority_of_the_reader;

static void pass_rwlock(int priority) {
    OK((priority == priority_of_the_reader ? pthread_rwlock_rdlock : pthread_rwlock_wrlock)(&rwlock));
    note_served(priority);
    OK(pthread_rwlock_unlock(&rwlock));
}

/* `n` is the kind, plus 10 if the writers wait for a reader, and 20 for one that reads often. */
TEST_EACH(priority_decides_which_writer_is_next, 0, 1, 2, 10, 11, 12, 20, 21, 22) {
    test_thread_t *threads[WAITERS];
    init_rwlock(&rwlock, n % 10, PRIVATE);
    for (int i = 0; n >= 20 && i < 20000; i++)
        read_and_unlock(&rwlock);
    take_the_lead();
    OK(n < 10 ? pthread_rwlock_wrlock(&rwlock) : pthread_rwlock_rdlock(&rwlock));
    for (int i = 0; i < WAITERS; i++)
        threads[i] = block_at(priorities[i], BY_PTHREADS, pass_rwlock);
    OK(pthread_rwlock_unlock(&rwlock));
    join_all(threads);
    /* Behind readers, the lock is kept for the writer that came first. */
    CHECK_EQ(served, n >= 10 ? 132 : 321);
}

/* `n` is the kind. The waiter that is woken gets no CPU for several time slices. */
TEST_EACH(priority_and_delay_leave_the_kind_to_choose_between_readers_and_writers, 0, 1, 2) {
    const bool prefers_readers = n == PTHREAD_RWLOCK_PREFER_READER_NP;
    test_thread_t *threads[WAITERS];
    priority_of_the_reader = prefers_readers ? 1 : 2;
    init_rwlock(&rwlock, n, PRIVATE);
    take_the_lead();
    OK(pthread_rwlock_wrlock(&rwlock));
    for (int i = 0; i < WAITERS; i++)
        threads[i] = block_at(priorities[i], BY_PTHREADS, pass_rwlock);
    OK(pthread_rwlock_unlock(&rwlock));
    const struct timespec later = deadline_in_us(CLOCK_MONOTONIC, 5 * SOON);
    while (!has_passed(CLOCK_MONOTONIC, later))
        continue;
    join_all(threads);
    CHECK_EQ(served, prefers_readers ? 132 : 312);
}
