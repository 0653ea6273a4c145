/* Condition waits are cancellation points, and no other call is. */
#include "pthreads.h"

#include <semaphore.h>
#include <signal.h>
#include <sys/syscall.h>
#include <threads.h>

static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static atomic_int clean_ups;
static int tokens;

/* The mutex checks errors, so this fails unless it is held again. */
static void clean_up(void *unused) {
    (void)unused;
    OK(pthread_mutex_unlock(&mutex));
    clean_ups++;
}

static int wait_in_way(long way) {
    if (way == 0)
        return pthread_cond_wait(&cond, &mutex);
    if (way == 1)
        return pthread_cond_timedwait(&cond, &mutex, IN_US(CLOCK_REALTIME, NEVER));
    if (way == 3)
        return cnd_wait((cnd_t *)&cond, (mtx_t *)&mutex);
    return pthread_cond_clockwait(&cond, &mutex, CLOCK_MONOTONIC, IN_US(CLOCK_MONOTONIC, NEVER));
}

static void wait_for_token(void *way) {
    OK(pthread_mutex_lock(&mutex));
    pthread_cleanup_push(clean_up, NULL);
    while (tokens == 0)
        OK(wait_in_way((long)way));
    pthread_cleanup_pop(0);
    OK(pthread_mutex_unlock(&mutex));
}

static void cancel(test_thread_t *thread) {
    OK(pthread_cancel(pthread_of(thread)));
    CHECK(join(thread) == PTHREAD_CANCELED);
}

static void give_token(void) {
    OK(pthread_mutex_lock(&mutex));
    tokens++;
    OK(pthread_cond_signal(&cond));
    OK(pthread_mutex_unlock(&mutex));
}

/* The bits of `n` say which of the two is process-shared. */
TEST_EACH(cancel_of_a_sleeping_waiter_retakes_the_mutex, 0, 1, 2, 3) {
    init_cond(&cond, CLOCK_REALTIME, n & 1 ? SHARED : PRIVATE);
    init_mutex(&mutex, PTHREAD_MUTEX_ERRORCHECK, n & 2 ? SHARED : PRIVATE);
    for (long way = 0; way < 4; way++)
        cancel(spawn_blocked(wait_for_token, (void *)way));
    CHECK_EQ(clean_ups, 4);
    OK(pthread_cond_destroy(&cond));
    OK(pthread_mutex_destroy(&mutex));
}

TEST(cancel_at_any_moment_of_a_wait) {
    enum { ROUNDS = 300 };
    uint64_t seed = 1;
    for (long round = 0; round < ROUNDS; round++) {
        test_thread_t *waiter = spawn(wait_for_token, (void *)(round % 3));
        sleep_us(random_below(&seed, 150));
        if (round % 2)
            OK(pthread_cond_signal(&cond));
        cancel(waiter);
    }
    CHECK_EQ(clean_ups, ROUNDS);
    OK(pthread_cond_destroy(&cond));
}

TEST(cancel_of_a_signalled_waiter_passes_the_signal_on) {
    test_thread_t *first = spawn_blocked(wait_for_token, NULL);
    test_thread_t *second = spawn_blocked(wait_for_token, NULL);
    freeze(first);
    give_token();
    cancel(first);
    CHECK(join(second) == NULL);
}

static void wait_uncancellably(void *unused) {
    int type;
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
    wait_for_token(unused);
    OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type));
    CHECK_EQ(type, PTHREAD_CANCEL_DEFERRED);
}

TEST(cancel_that_is_disabled_leaves_a_wait_alone) {
    test_thread_t *waiter = spawn_blocked(wait_uncancellably, NULL);
    OK(pthread_cancel(pthread_of(waiter)));
    wait_until_asleep(waiter);
    give_token();
    CHECK(join(waiter) == NULL);
}

/* The bit of glibc's cancellation signal, which its own functions refuse to block. */
static const uint64_t CANCEL_SIGNAL = UINT64_C(1) << (__SIGRTMIN - 1);
static sem_t go_on;
static atomic_bool is_shielded, is_signal_let_in;

static void wait_and_then_shield(void *unused) {
    OK(syscall(SYS_rt_sigprocmask, SIG_BLOCK, &CANCEL_SIGNAL, NULL, sizeof CANCEL_SIGNAL));
    wait_for_token(unused);
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
    is_shielded = true;
    while (sem_wait(&go_on) != 0)
        continue;
    is_shielded = false;
    OK(pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL));
    pthread_testcancel();
}

static void let_signal_in(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info;
    ((ucontext_t *)context)->uc_sigmask.__val[0] &= ~CANCEL_SIGNAL;
    is_signal_let_in = true;
}

/* Blocking the signal stands for a canceller that is preempted just before it sends it. */
TEST_EACH(cancel_that_is_still_on_its_way_does_not_act_once_disabled, PRIVATE, SHARED) {
    init_cond(&cond, CLOCK_REALTIME, n);
    OK(sem_init(&go_on, 0, 0));
    OK(sigaction(SIGUSR1, &(struct sigaction){.sa_sigaction = let_signal_in, .sa_flags = SA_SIGINFO}, NULL));
    test_thread_t *waiter = spawn_blocked(wait_and_then_shield, NULL);
    OK(pthread_cancel(pthread_of(waiter)));
    give_token();
    /* From glibc 2.41 the cancellation can act without its signal, and so still within the wait. */
    if (falls_asleep(waiter)) {
        OK(pthread_kill(pthread_of(waiter), SIGUSR1));
        WAIT_UNTIL(is_signal_let_in);
        OK(sem_post(&go_on));
    } else {
        CHECK_EQ(clean_ups, 1);
    }
    CHECK(join(waiter) == PTHREAD_CANCELED);
    CHECK(!is_shielded);
}

static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_barrier_t barrier;

static void block_while_cancelled(void *unused) {
    (void)unused;
    OK(pthread_cancel(pthread_self()));
    lock_and_unlock(&mutex);
    write_and_unlock(&rwlock);
    pthread_barrier_wait(&barrier);
    tokens = 1;
    pthread_testcancel();
}

TEST(cancel_does_not_act_in_a_lock_or_a_barrier) {
    init_barrier(&barrier, 2, PRIVATE);
    OK(pthread_mutex_lock(&mutex));
    OK(pthread_rwlock_rdlock(&rwlock));
    test_thread_t *thread = spawn_blocked(block_while_cancelled, NULL);
    OK(pthread_mutex_unlock(&mutex));
    wait_until_asleep(thread);
    OK(pthread_rwlock_unlock(&rwlock));
    wait_until_asleep(thread);
    pthread_barrier_wait(&barrier);
    CHECK(join(thread) == PTHREAD_CANCELED);
    CHECK_EQ(tokens, 1);
}
