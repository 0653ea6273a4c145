/* A call that cannot be right prints one line, with the function and the value, and aborts. */
#include "core.h"

static void *volatile null;
static mylib_mutex_t mutex;
static mylib_rwlock_t rwlock;
static mylib_mcs_t mcs;
static mylib_mcs_node_t node;
static mylib_cond_t cond;
static mylib_barrier_t barrier;
static mylog_logbarrier_t tree;
static const struct timespec when;

/* Each entry is the value that the line must name, the function, and its arguments. */
#define MISUSES(X)                                                                                 \
    X("null", mylib_rwlock_init, null)                                                             \
    X("null", mylib_rwlock_rlock, null)                                                            \
    X("null", mylib_rwlock_wlock, null)                                                            \
    X("null", mylib_rwlock_tryrlock, null)                                                         \
    X("null", mylib_rwlock_trywlock, null)                                                         \
    X("null", mylib_rwlock_timedrlock, null, &when)                                                \
    X("null", mylib_rwlock_timedrlock, &rwlock, null)                                              \
    X("null", mylib_rwlock_timedwlock, null, &when)                                                \
    X("null", mylib_rwlock_timedwlock, &rwlock, null)                                              \
    X("null", mylib_rwlock_clockrlock, null, CLOCK_MONOTONIC, &when)                               \
    X("null", mylib_rwlock_clockrlock, &rwlock, CLOCK_MONOTONIC, null)                             \
    X("null", mylib_rwlock_clockwlock, null, CLOCK_MONOTONIC, &when)                               \
    X("null", mylib_rwlock_clockwlock, &rwlock, CLOCK_MONOTONIC, null)                             \
    X("null", mylib_rwlock_tryupgrade, null)                                                       \
    X("null", mylib_rwlock_downgrade, null)                                                        \
    X("3", mylib_set_wait, 3)                                                                      \
    X("null", mylib_rwlock_unlock, null)                                                           \
    X("null", mylib_rwlock_destroy, null)                                                          \
    X("null", mylib_init_barrier, null)                                                            \
    X("null", mylib_barrier, null, 1)                                                              \
    X("null", mylib_logbarrier, null, 1, 0)                                                        \
    X("null", mylib_barrier_destroy, null)                                                         \
    X("num_threads is 0", mylib_barrier, &barrier, 0)                                              \
    X("num_threads is -3", mylib_barrier, &barrier, -3)                                            \
    X("num_threads is 0", mylib_logbarrier, tree, 0, 0)                                            \
    X("num_threads is -2147483648", mylib_logbarrier, tree, INT32_MIN, 0)                          \
    X("thread_id is -1", mylib_logbarrier, tree, 4, -1)                                            \
    X("thread_id is 4", mylib_logbarrier, tree, 4, 4)                                              \
    X("thread_id is 1", mylib_logbarrier, tree, 1, 1)                                              \
    X("null", mylib_ticket_init, null)                                                             \
    X("null", mylib_ticket_lock, null)                                                             \
    X("null", mylib_ticket_trylock, null)                                                          \
    X("null", mylib_ticket_unlock, null)                                                           \
    X("null", mylib_ticket_destroy, null)                                                          \
    X("null", mylib_mcs_init, null)                                                                \
    X("null", mylib_mcs_lock, null, &node)                                                         \
    X("null", mylib_mcs_lock, &mcs, null)                                                          \
    X("null", mylib_mcs_trylock, null, &node)                                                      \
    X("null", mylib_mcs_trylock, &mcs, null)                                                       \
    X("null", mylib_mcs_unlock, null, &node)                                                       \
    X("null", mylib_mcs_unlock, &mcs, null)                                                        \
    X("null", mylib_mcs_destroy, null)                                                             \
    X("null", mylib_mutex_init, null)                                                              \
    X("null", mylib_mutex_lock, null)                                                              \
    X("null", mylib_mutex_trylock, null)                                                           \
    X("null", mylib_mutex_timedlock, null, &when)                                                  \
    X("null", mylib_mutex_timedlock, &mutex, null)                                                 \
    X("null", mylib_mutex_clocklock, null, CLOCK_MONOTONIC, &when)                                 \
    X("null", mylib_mutex_clocklock, &mutex, CLOCK_MONOTONIC, null)                                \
    X("null", mylib_mutex_unlock, null)                                                            \
    X("null", mylib_mutex_destroy, null)                                                           \
    X("null", mylib_cond_init, null)                                                               \
    X("null", mylib_cond_wait, null, &mutex)                                                       \
    X("null", mylib_cond_wait, &cond, null)                                                        \
    X("null", mylib_cond_timedwait, null, &mutex, &when)                                           \
    X("null", mylib_cond_timedwait, &cond, null, &when)                                            \
    X("null", mylib_cond_timedwait, &cond, &mutex, null)                                           \
    X("null", mylib_cond_clockwait, null, &mutex, CLOCK_MONOTONIC, &when)                          \
    X("null", mylib_cond_clockwait, &cond, null, CLOCK_MONOTONIC, &when)                           \
    X("null", mylib_cond_clockwait, &cond, &mutex, CLOCK_MONOTONIC, null)                          \
    X("null", mylib_cond_signal, null)                                                             \
    X("null", mylib_cond_broadcast, null)                                                          \
    X("null", mylib_cond_destroy, null)

static const struct misuse {
    const char *name, *prefix, *value;
} misuses[] = {
#define DESCRIBE(value, function, ...) {#function "(" #__VA_ARGS__ ")", #function ": ", value},
    MISUSES(DESCRIBE)};

static void commit(void *chosen) {
    const struct misuse *next = misuses;
    /* Both are held, so that a timed call has to look at its deadline. */
    mylib_mutex_lock(&mutex);
    mylib_rwlock_wlock(&rwlock);
#define CALL_IF_CHOSEN(value, function, ...)                                                       \
    if (next++ == chosen)                                                                          \
        (function)(__VA_ARGS__);
    MISUSES(CALL_IF_CHOSEN)
}

TEST_OVER(misuse_aborts, misuses, COUNT_OF(misuses), misuse) {
    const char *said = EXPECT_ABORT(commit, (void *)misuse, misuse->prefix);
    if (!strcasestr(said, misuse->value) || strchr(said, '\n') != said + strlen(said) - 1)
        FAIL("expected one line with \"%s\", got: %s", misuse->value, said);
}
