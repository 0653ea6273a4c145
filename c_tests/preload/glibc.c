/* The objects that stay with glibc. */
#include "pthreads.h"

#include <dlfcn.h>
#include <sys/auxv.h>

TEST(glibc_robust_mutex_reports_a_dead_owner) {
    pthread_mutex_t mutex;
    init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, ROBUST);
    OK(ELSEWHERE(pthread_mutex_lock, &mutex));
    CHECK_EQ(pthread_mutex_lock(&mutex), EOWNERDEAD);
    OK(pthread_mutex_consistent(&mutex));
    OK(pthread_mutex_unlock(&mutex));
    OK(ELSEWHERE(pthread_mutex_lock, &mutex));
    CHECK_EQ(pthread_mutex_timedlock(&mutex, IN_US(CLOCK_REALTIME, NEVER)), EOWNERDEAD);
    OK(pthread_mutex_unlock(&mutex));
    CHECK_EQ(pthread_mutex_lock(&mutex), ENOTRECOVERABLE);
}

TEST(glibc_inheriting_mutex_is_known_to_the_kernel) {
    pthread_mutex_t mutex;
    init_mutex(&mutex, PTHREAD_MUTEX_NORMAL, INHERITING);
    OK(pthread_mutex_lock(&mutex));
    CHECK_EQ(mutex.__data.__lock, gettid());
    test_thread_t *waiter = spawn_blocked(lock_and_unlock, &mutex);
    OK(pthread_mutex_unlock(&mutex));
    join(waiter);
    OK(pthread_mutex_destroy(&mutex));
}

TEST(glibc_protecting_mutex_keeps_its_ceiling) {
    pthread_mutexattr_t attributes;
    pthread_mutex_t mutex;
    int ceiling;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_PROTECT));
    OK(pthread_mutexattr_setprioceiling(&attributes, 5));
    OK(pthread_mutex_init(&mutex, &attributes));
    OK(pthread_mutex_setprioceiling(&mutex, 7, &ceiling));
    CHECK_EQ(ceiling, 5);
    OK(pthread_mutex_getprioceiling(&mutex, &ceiling));
    CHECK_EQ(ceiling, 7);
}

enum { ROUNDS = 200 };

struct shared {
    pthread_mutex_t mutex;
    pthread_cond_t cond;
    pthread_rwlock_t rwlock;
    pthread_barrier_t barrier;
    pthread_spinlock_t spinlock;
    int turn, writes, spins;
};

/* With `libc`, a call bypasses the preload, as in a process that was started without it. */
static void *libc;
#define CALL(function, ...)                                                                        \
    (libc ? (__typeof__(function) *)dlsym(libc, #function) : function)(__VA_ARGS__)

static void increment_slowly(int *counter) {
    int seen = *counter;
    if (seen % 32 == 0)
        sleep_us(100);
    *counter = seen + 1;
}

static void play(struct shared *shared, int side) {
    for (int round = 0; round < ROUNDS; round++) {
        CALL(pthread_barrier_wait, &shared->barrier);
        OK(CALL(pthread_rwlock_wrlock, &shared->rwlock));
        increment_slowly(&shared->writes);
        OK(CALL(pthread_rwlock_unlock, &shared->rwlock));
        OK(CALL(pthread_spin_lock, &shared->spinlock));
        increment_slowly(&shared->spins);
        OK(CALL(pthread_spin_unlock, &shared->spinlock));
        OK(CALL(pthread_mutex_lock, &shared->mutex));
        while (shared->turn != side)
            OK(CALL(pthread_cond_wait, &shared->cond, &shared->mutex));
        shared->turn = !side;
        OK(CALL(pthread_cond_signal, &shared->cond));
        OK(CALL(pthread_mutex_unlock, &shared->mutex));
    }
    CALL(pthread_barrier_wait, &shared->barrier);
    CHECK_EQ(shared->writes, 2 * ROUNDS);
    CHECK_EQ(shared->spins, 2 * ROUNDS);
}

/* A static program has no loader to ask, so there both processes go through the library. */
static void bypass_the_preload(void) {
    if (getauxval(AT_BASE))
        CHECK(libc = dlopen("libc.so.6", RTLD_NOW | RTLD_NOLOAD));
}

static void play_on_glibc(void *shared) {
    bypass_the_preload();
    play(shared, 1);
}

static void init_shared(struct shared *shared) {
    pthread_mutexattr_t mutex;
    pthread_condattr_t cond;
    pthread_rwlockattr_t rwlock;
    pthread_barrierattr_t barrier;
    OK(pthread_mutexattr_init(&mutex) || pthread_mutexattr_setpshared(&mutex, 1));
    OK(pthread_condattr_init(&cond) || pthread_condattr_setpshared(&cond, 1));
    OK(pthread_rwlockattr_init(&rwlock) || pthread_rwlockattr_setpshared(&rwlock, 1));
    OK(pthread_barrierattr_init(&barrier) || pthread_barrierattr_setpshared(&barrier, 1));
    OK(CALL(pthread_mutex_init, &shared->mutex, &mutex));
    OK(CALL(pthread_cond_init, &shared->cond, &cond));
    OK(CALL(pthread_rwlock_init, &shared->rwlock, &rwlock));
    OK(CALL(pthread_barrier_init, &shared->barrier, &barrier, 2));
    OK(CALL(pthread_spin_init, &shared->spinlock, PTHREAD_PROCESS_SHARED));
}

/* `n` says whether it is the other process that makes the objects. */
TEST_EACH(glibc_shared_objects_work_with_a_process_without_the_preload, 0, 1) {
    struct shared *shared = new_page();
    if (n)
        bypass_the_preload();
    init_shared(shared);
    libc = NULL;
    pid_t peer = spawn_process(play_on_glibc, shared);
    play(shared, 0);
    join_process(peer);
    OK(pthread_barrier_destroy(&shared->barrier));
    OK(pthread_rwlock_destroy(&shared->rwlock));
    OK(pthread_cond_destroy(&shared->cond));
    OK(pthread_mutex_destroy(&shared->mutex));
}
