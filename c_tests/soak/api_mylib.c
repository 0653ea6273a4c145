/* The soak's subjects in the C API. */
#include "soak.h"

#include <mylib.h>

#define LIFETIME(type)                                                                             \
    static void *type##_create(int threads) {                                                      \
        (void)threads;                                                                             \
        return new_object(sizeof(mylib_##type##_t));                                               \
    }                                                                                              \
    static void type##_destroy(void *lock) {                                                       \
        mylib_##type##_destroy(lock);                                                              \
        free_object(lock);                                                                         \
    }

#define RELEASE(type, ...)                                                                         \
    static void type##_release(void *lock, struct request *request) {                              \
        (void)request;                                                                             \
        mylib_##type##_unlock(__VA_ARGS__);                                                        \
    }

#define IN_ANY_WAY(type, call)                                                                     \
    (request->how == WAIT    ? (mylib_##type##_##call(lock), 0)                                    \
     : request->how == TRY   ? mylib_##type##_try##call(lock)                                      \
     : request->how == TIMED ? mylib_##type##_timed##call(lock, &request->deadline)                \
                             : mylib_##type##_clock##call(lock, CLOCK_MONOTONIC, &request->deadline))

LIFETIME(mutex)
RELEASE(mutex, lock)
static int mutex_acquire(void *lock, struct request *request) { return IN_ANY_WAY(mutex, lock); }

LIFETIME(rwlock)
RELEASE(rwlock, lock)
static int rwlock_acquire(void *lock, struct request *request) {
    if (request->past_writers)
        return request->how == TRY ? mylib_rwlock_tryrlock_past_writers(lock)
                                   : (mylib_rwlock_rlock_past_writers(lock), 0);
    return request->shared ? IN_ANY_WAY(rwlock, rlock) : IN_ANY_WAY(rwlock, wlock);
}

static bool rwlock_change_mode(void *lock, const struct request *request) {
    return request->shared ? mylib_rwlock_tryupgrade(lock) == 0 : (mylib_rwlock_downgrade(lock), true);
}

LIFETIME(ticket)
RELEASE(ticket, lock)
static int ticket_acquire(void *lock, struct request *request) {
    return request->how == TRY ? mylib_ticket_trylock(lock) : (mylib_ticket_lock(lock), 0);
}

LIFETIME(mcs)
RELEASE(mcs, lock, (mylib_mcs_node_t *)request->node)
static int mcs_acquire(void *lock, struct request *request) {
    mylib_mcs_node_t *node = (mylib_mcs_node_t *)request->node;
    _Static_assert(sizeof *node <= sizeof request->node, "the node must fit");
    return request->how == TRY ? mylib_mcs_trylock(lock, node) : (mylib_mcs_lock(lock, node), 0);
}

#define CLASSIC(type)                                                                              \
    static void *type##_create(int threads) { return mylib_##type##_create(threads); }             \
    static void type##_destroy(void *lock) { mylib_##type##_destroy(lock); }                       \
    static int type##_acquire(void *lock, struct request *request) {                               \
        mylib_##type##_lock(lock, request->id);                                                    \
        return 0;                                                                                  \
    }                                                                                              \
    RELEASE(type, lock, request->id)

CLASSIC(peterson)
CLASSIC(kessels)
CLASSIC(bakery)
CLASSIC(anderson)
CLASSIC(graunke_thakkar)
CLASSIC(tournament)

#define LOCK(type, its_traits, fewest, most, ...)                                                  \
    {"mylib_" #type, type##_create, type##_destroy, type##_acquire, type##_release,                \
     .traits = its_traits, .min_threads = fewest, .max_threads = most, __VA_ARGS__}

enum { ORDINARY = HANDS_OVER | SURVIVES_FORK | FREED_AT_ONCE };

static const struct lock_api mutex = LOCK(mutex, ORDINARY, 1, MAX_THREADS);
static const struct lock_api rwlock =
    LOCK(rwlock, ORDINARY | SHARES | REREADS | PASSES_WRITERS, 1, MAX_THREADS,
         .change_mode = rwlock_change_mode);
static const struct lock_api other_locks[] = {
    LOCK(ticket, ORDINARY, 1, MAX_THREADS),
    LOCK(mcs, ORDINARY, 1, MAX_THREADS),
    LOCK(peterson, HANDS_OVER, 1, 2),
    LOCK(kessels, HANDS_OVER, 1, 2),
    LOCK(bakery, HANDS_OVER, 1, MAX_THREADS),
    LOCK(anderson, HANDS_OVER, 1, MAX_THREADS),
    LOCK(graunke_thakkar, HANDS_OVER, 1, MAX_THREADS),
    LOCK(tournament, HANDS_OVER, 1, MAX_THREADS),
};

static void barrier_init(void *barrier, int count) {
    (void)count;
    mylib_init_barrier((mylib_barrier_t *)barrier);
}

static void barrier_destroy(void *barrier) { mylib_barrier_destroy((mylib_barrier_t *)barrier); }

static void central_wait(void *barrier, int count, int id) {
    (void)id;
    mylib_barrier(barrier, count);
}

static void tree_wait(void *barrier, int count, int id) { mylib_logbarrier(barrier, count, id); }

static const struct barrier_api barriers[] = {
    {"mylib_barrier", sizeof(mylib_barrier_t), barrier_init, central_wait, barrier_destroy, true},
    {"mylib_logbarrier", sizeof(mylog_logbarrier_t), barrier_init, tree_wait, barrier_destroy, true},
};

static void *cond_create(void) { return new_object(sizeof(mylib_cond_t)); }

static void cond_destroy(void *cond) {
    mylib_cond_destroy(cond);
    free_object(cond);
}

static int cond_wait(void *cond, void *lock, const struct request *request) {
    if (request->how == TIMED)
        return mylib_cond_timedwait(cond, lock, &request->deadline);
    if (request->how == CLOCKED)
        return mylib_cond_clockwait(cond, lock, CLOCK_MONOTONIC, &request->deadline);
    mylib_cond_wait(cond, lock);
    return 0;
}

static void cond_notify(void *cond, bool all) {
    (all ? mylib_cond_broadcast : mylib_cond_signal)(cond);
}

static const struct cond_api cond = {"mylib_cond", &mutex,    cond_create,
                                     cond_destroy, cond_wait, cond_notify};

__attribute__((constructor)) static void add_scenes(void) {
    for (int i = 0; i < COUNT_OF(other_locks); i++)
        add_lock_scene(&other_locks[i]);
    /* Those with the most states get more of the rounds. */
    for (int twice = 0; twice < 2; twice++) {
        add_lock_scene(&mutex);
        add_lock_scene(&rwlock);
        add_lock_scene(&rwlock);
        add_cond_scene(&cond);
        for (int i = 0; i < COUNT_OF(barriers); i++)
            add_barrier_scene(&barriers[i]);
    }
}
