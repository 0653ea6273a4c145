/* The soak's subjects as a plain pthreads program sees them. It passes on glibc too. */
#include "soak.h"

#define IN_ANY_WAY(type, call)                                                                     \
    (request->how == WAIT    ? pthread_##type##_##call(lock)                                       \
     : request->how == TRY   ? pthread_##type##_try##call(lock)                                    \
     : request->how == TIMED ? pthread_##type##_timed##call(lock, &request->deadline)              \
                             : pthread_##type##_clock##call(lock, CLOCK_MONOTONIC,                 \
                                                            &request->deadline))

#define RELEASE_AND_DESTROY(type)                                                                  \
    static void type##_release(void *lock, struct request *request) {                              \
        (void)request;                                                                             \
        CHECK_EQ(pthread_##type##_unlock(lock), 0);                                                \
    }                                                                                              \
    static void type##_destroy(void *lock) {                                                       \
        CHECK_EQ(pthread_##type##_destroy(lock), 0);                                               \
        free_object(lock);                                                                         \
    }

/* Makes a lock by its static initialiser, which is how most programs do. */
#define CREATE(name, type, initializer)                                                            \
    static void *name##_create(int threads) {                                                      \
        (void)threads;                                                                             \
        static const type fresh = initializer;                                                     \
        return memcpy(new_object(sizeof fresh), &fresh, sizeof fresh);                             \
    }

RELEASE_AND_DESTROY(mutex)
CREATE(normal, pthread_mutex_t, PTHREAD_MUTEX_INITIALIZER)
CREATE(recursive, pthread_mutex_t, PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP)
CREATE(checking, pthread_mutex_t, PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP)
static int mutex_acquire(void *lock, struct request *request) { return IN_ANY_WAY(mutex, lock); }

/* The preload leaves this kind to glibc, while it still serves the conditions used with it. */
static void *pshared_create(int threads) {
    pthread_mutex_t *mutex = normal_create(threads);
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    CHECK_EQ(pthread_mutex_init(mutex, &attributes), 0);
    return mutex;
}

RELEASE_AND_DESTROY(rwlock)
CREATE(for_readers, pthread_rwlock_t, PTHREAD_RWLOCK_INITIALIZER)
CREATE(for_writers, pthread_rwlock_t, PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP)

/* This kind has no static initialiser. */
static void *for_recursive_writers_create(int threads) {
    pthread_rwlock_t *lock = for_readers_create(threads);
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NP);
    CHECK_EQ(pthread_rwlock_init(lock, &attributes), 0);
    return lock;
}

static int rwlock_acquire(void *lock, struct request *request) {
    return request->shared ? IN_ANY_WAY(rwlock, rdlock) : IN_ANY_WAY(rwlock, wrlock);
}

RELEASE_AND_DESTROY(spin)

static void *spin_create(int threads) {
    (void)threads;
    void *lock = new_object(sizeof(pthread_spinlock_t));
    CHECK_EQ(pthread_spin_init(lock, PTHREAD_PROCESS_PRIVATE), 0);
    return lock;
}

static int spin_acquire(void *lock, struct request *request) {
    return request->how == TRY ? pthread_spin_trylock(lock) : pthread_spin_lock(lock);
}

#define LOCK(name, type, traits, max_threads)                                                      \
    {"pthread_" #type " (" #name ")", name##_create, type##_destroy, type##_acquire,               \
     type##_release, FREED_AT_ONCE | (traits), 1, max_threads}

enum { NORMAL, RECURSIVE, PSHARED };

static const struct lock_api locks[] = {
    [NORMAL] = LOCK(normal, mutex, HANDS_OVER | SURVIVES_FORK, MAX_THREADS),
    [RECURSIVE] = LOCK(recursive, mutex, RECURSES, MAX_THREADS),
    [PSHARED] = LOCK(pshared, mutex, 0, MAX_THREADS),
    LOCK(checking, mutex, 0, MAX_THREADS),
    LOCK(for_readers, rwlock, SHARES | REREADS | HANDS_READS_OVER, MAX_THREADS),
    LOCK(for_writers, rwlock, SHARES | HANDS_READS_OVER, MAX_THREADS),
    LOCK(for_recursive_writers, rwlock, SHARES | REREADS, MAX_THREADS),
    /* A spin lock need never sleep, so a crowd could take minutes to get through. */
    LOCK(spin, spin, 0, 8),
};

static void barrier_init(void *barrier, int count) {
    CHECK_EQ(pthread_barrier_init(barrier, NULL, (unsigned)count), 0);
}

static void barrier_wait(void *barrier, int count, int id) {
    (void)count, (void)id;
    int result = pthread_barrier_wait(barrier);
    CHECK(result == 0 || result == PTHREAD_BARRIER_SERIAL_THREAD);
}

static void barrier_destroy(void *barrier) { CHECK_EQ(pthread_barrier_destroy(barrier), 0); }

static const struct barrier_api barrier = {
    "pthread_barrier", sizeof(pthread_barrier_t), barrier_init, barrier_wait, barrier_destroy, false};

static void *cond_create(void) {
    void *cond = new_object(sizeof(pthread_cond_t));
    CHECK_EQ(pthread_cond_init(cond, NULL), 0);
    return cond;
}

static void cond_destroy(void *cond) {
    CHECK_EQ(pthread_cond_destroy(cond), 0);
    free_object(cond);
}

static int cond_wait(void *cond, void *lock, const struct request *request) {
    if (request->how == TIMED)
        return pthread_cond_timedwait(cond, lock, &request->deadline);
    if (request->how == CLOCKED)
        return pthread_cond_clockwait(cond, lock, CLOCK_MONOTONIC, &request->deadline);
    return pthread_cond_wait(cond, lock);
}

static void cond_notify(void *cond, bool all) {
    CHECK_EQ(all ? pthread_cond_broadcast(cond) : pthread_cond_signal(cond), 0);
}

#define COND(kind)                                                                                 \
    {"pthread_cond (" #kind " mutex)", &locks[kind], cond_create, cond_destroy, cond_wait,         \
     cond_notify}

static const struct cond_api conds[] = {COND(NORMAL), COND(RECURSIVE), COND(PSHARED)};

__attribute__((constructor)) static void add_scenes(void) {
    for (int i = 0; i < COUNT_OF(locks); i++)
        add_lock_scene(&locks[i]);
    for (int i = 0; i < COUNT_OF(conds); i++)
        add_cond_scene(&conds[i]);
    add_barrier_scene(&barrier);
    /* The commonest cases get more of the rounds. */
    add_lock_scene(&locks[NORMAL]);
    add_lock_scene(&locks[NORMAL]);
    add_cond_scene(&conds[0]);
}
