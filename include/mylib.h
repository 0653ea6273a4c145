/* mylib: fast locks and barriers. SPDX-License-Identifier: MIT OR Apache-2.0
 * Generated from src/ffi by `make header`; do not edit.
 *
 * Build with `pkg-config --cflags --libs mylib`.
 *
 * For every lock and barrier that the caller allocates:
 *  - All-zero memory is a ready object. MYLIB_*_INITIALIZER spells it, and the init functions
 *    write it. None needs a destroy call.
 *  - Taking and releasing never call malloc, never change errno, and are not cancellation points.
 *    Signals and spurious wake-ups release nobody.
 *  - Any number of threads may use it. A long wait sleeps, unless MYLIB_WAIT is spin.
 *  - Any thread may release a lock, even after the thread that took it has exited.
 *  - Once an unlock has let the next owner in, it no longer touches the lock, so that owner may
 *    free it.
 *  - In the child of a fork, a lock that the forking thread held can be released and used,
 *    whoever was waiting for it in the parent.
 *  - It serves one process, through any number of copies of this release of the library, and must
 *    not be moved while in use. A copy of a free lock is a new lock.
 *
 * A call that cannot be right (a null pointer, num_threads below 1, a thread_id out of range)
 * prints one line to standard error and aborts.
 *
 * A deadline is an absolute time on CLOCK_REALTIME or, where a clock is passed, CLOCK_MONOTONIC.
 * EINVAL means another clock, or that the call had to wait and tv_nsec is out of range.
 */

#ifndef MYLIB_H
#define MYLIB_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

/* Strict ISO C leaves it out of <time.h>. */
struct timespec;

/* Calls go straight through the GOT. A PLT stub would cost as much as an uncontended lock. */
#if defined __has_attribute
#if __has_attribute(__noplt__)
#define MYLIB_API __attribute__((__noplt__))
#endif
#endif
#ifndef MYLIB_API
#define MYLIB_API
#endif

/* The objects hold atomics of 64 bits, and 32-bit x86 would align those to 4. */
#ifdef __i386__
#define MYLIB_ALIGNED(bytes) __attribute__((__aligned__(bytes)))
#else
#define MYLIB_ALIGNED(bytes)
#endif

/* A 32-bit program with a 64-bit time_t has another struct timespec, and other functions for it. */
#if !defined __LP64__ && (defined __USE_TIME_BITS64 || defined _REDIR_TIME64)
#define mylib_cond_timedwait mylib_cond_timedwait64
#define mylib_cond_clockwait mylib_cond_clockwait64
#define mylib_mutex_timedlock mylib_mutex_timedlock64
#define mylib_mutex_clocklock mylib_mutex_clocklock64
#define mylib_rwlock_timedrlock mylib_rwlock_timedrlock64
#define mylib_rwlock_clockrlock mylib_rwlock_clockrlock64
#define mylib_rwlock_timedwlock mylib_rwlock_timedwlock64
#define mylib_rwlock_clockwlock mylib_rwlock_clockwlock64
#endif

#define MYLIB_RWLOCK_INITIALIZER {{0}}
#define MYLIB_BARRIER_INITIALIZER {{0}}
#define MYLIB_LOGBARRIER_INITIALIZER {{{0}}}
#define MYLIB_MUTEX_INITIALIZER {{0}}
#define MYLIB_COND_INITIALIZER {{0}}
#define MYLIB_TICKET_INITIALIZER {{0}}
#define MYLIB_MCS_INITIALIZER {{0}}

/* In gnu89, clang -pedantic would object to bool. */
#ifdef __clang__
#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wc99-extensions"
#endif

#ifdef __cplusplus
extern "C" {
#endif
#define MYLIB_WORKLIST_MAX_JOBS 4294967295u
#define MYLIB_WORKLIST_MAX_THREADS 65536

/* The arguments of mylib_set_wait. */
#define MYLIB_WAIT_ADAPTIVE 0
#define MYLIB_WAIT_SLEEP 1
#define MYLIB_WAIT_SPIN 2

/**
 * Anderson's array lock. First come, first served.
 */
typedef struct mylib_anderson_t mylib_anderson_t;

/**
 * Lamport's bakery, made of loads and stores. First come, first served.
 */
typedef struct mylib_bakery_t mylib_bakery_t;

/**
 * The queue lock of Graunke and Thakkar. First come, first served.
 */
typedef struct mylib_graunke_thakkar_t mylib_graunke_thakkar_t;

/**
 * Kessels's lock for two threads, in which each word has one writer. First come, first served.
 */
typedef struct mylib_kessels_t mylib_kessels_t;

/**
 * A sorted set of 64-bit integers, as a lock-free linked list. Any thread may use it, with no
 * registration, and each call takes effect at one instant. Calls take time in proportion to its
 * length. They may call malloc and free, and abort the program if memory runs out.
 */
typedef struct mylib_list_t mylib_list_t;

/**
 * Peterson's lock for two threads, made of loads and stores. First come, first served.
 */
typedef struct mylib_peterson_t mylib_peterson_t;

/**
 * The tournament of Yang and Anderson, made of loads and stores. Nobody starves.
 */
typedef struct mylib_tournament_t mylib_tournament_t;

/**
 * Hands out each of a range of job numbers exactly once. Every thread starts with an equal part,
 * and one that runs out steals the second half of the largest part left, so a thread that is slow
 * or never turns up strands no job.
 */
typedef struct mylib_worklist_t mylib_worklist_t;

/**
 * The linear barrier.
 */
typedef struct MYLIB_ALIGNED(8) mylib_barrier_t {
    uint64_t opaque[4];
} mylib_barrier_t;

/**
 * A node of the logarithmic barrier. A barrier for n threads uses the first n - 1 nodes of an
 * array, but at least 1 and at most 256.
 */
typedef struct MYLIB_ALIGNED(8) mylib_barrier_node {
    uint64_t opaque[18];
} mylib_barrier_node;

/**
 * A condition variable. It loses no signal and has no spurious wake-ups, but another thread may
 * take the mutex first, so test the condition in a loop.
 */
typedef struct MYLIB_ALIGNED(8) mylib_cond_t {
    uint64_t opaque[4];
} mylib_cond_t;

/**
 * The fastest general lock. It is not recursive.
 *
 * A running thread may overtake one that is waiting, but a waiter that has been passed over for a
 * millisecond gets the next turn.
 */
typedef struct MYLIB_ALIGNED(8) mylib_mutex_t {
    uint64_t opaque[4];
} mylib_mutex_t;

/**
 * The MCS queue lock, which serves strictly in order of arrival. Each waiter spins on its own node.
 */
typedef struct MYLIB_ALIGNED(8) mylib_mcs_t {
    uint64_t opaque[4];
} mylib_mcs_t;

/**
 * A place in an MCS lock's queue. It needs no initial value. It must stay where it is, and serve
 * no other lock, from the call that locks until the call that unlocks has returned.
 */
typedef struct MYLIB_ALIGNED(8) mylib_mcs_node_t {
    uint64_t opaque[4];
} mylib_mcs_node_t;

/**
 * A lock for many readers or one writer.
 *
 * Waiting writers hold back new readers, yet neither side can starve. A reader that has to wait
 * goes after the writers that were asleep when it came, unless a read lock keeps them all waiting
 * for over 0.3 s. While writes are rare, a read writes no cache line that another thread uses.
 *
 * Any thread may release a read lock, and a holder may read again past a waiting writer. In fixed
 * memory those cannot both be exact without letting writers starve, so the promises rank like this:
 *  1. A second read never deadlocks. It can wait for a second or more if its thread has released
 *     another thread's read lock, or has read through another copy of the library.
 *  2. For a thread that releases its own read locks and no others, a second read is immediate,
 *     however many it holds or has held.
 *  3. Writers do not starve, unless readers hold 32 or more read locks each, or have had theirs
 *     released by other threads or through other copies of the library.
 */
typedef struct MYLIB_ALIGNED(8) mylib_rwlock_t {
    uint64_t opaque[4];
} mylib_rwlock_t;

/**
 * The ticket lock, which serves strictly in order of arrival.
 */
typedef struct MYLIB_ALIGNED(8) mylib_ticket_t {
    uint64_t opaque[4];
} mylib_ticket_t;

/**
 * The logarithmic barrier, for any number of threads. The spelling is the textbook's.
 */
typedef struct mylib_barrier_node mylog_logbarrier_t[256];

/**
 * The same type, without `struct`.
 */
typedef struct mylib_barrier_node mylib_barrier_node_t;

/**
 * Makes `b` a barrier with nobody at it, whatever it held. It takes a `mylog_logbarrier_t` too,
 * and writes only the first 32 bytes.
 */
MYLIB_API void mylib_init_barrier(struct mylib_barrier_t *b);

/**
 * Waits until `num_threads` threads have called this on `b`.
 *
 * The barrier can be used again at once. The threads of one episode must agree on the count, which
 * may be any number from 1 up, and may differ from one episode to the next.
 */
MYLIB_API void mylib_barrier(struct mylib_barrier_t *b, int num_threads);

/**
 * Like `mylib_barrier`, on a `mylog_logbarrier_t`, with work for each thread that grows as the
 * logarithm of the count. Each thread passes its own `thread_id`, from 0 to `num_threads` - 1.
 */
MYLIB_API void mylib_logbarrier(struct mylib_barrier_node *b, int num_threads, int thread_id);

/**
 * Waits until the threads of the last episode have all left `b`, so that its memory may be freed
 * or initialised again. It takes a `mylog_logbarrier_t` too.
 */
MYLIB_API void mylib_barrier_destroy(struct mylib_barrier_t *b);

/**
 * A new lock for 1 or 2 threads, or NULL with errno set to EINVAL or ENOMEM.
 */
MYLIB_API struct mylib_peterson_t *mylib_peterson_create(int num_threads);

/**
 * Frees the lock, which nobody may hold or wait for. NULL is ignored.
 */
MYLIB_API void mylib_peterson_destroy(struct mylib_peterson_t *l);

/**
 * Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
 */
MYLIB_API void mylib_peterson_lock(struct mylib_peterson_t *l, int thread_id);

/**
 * Releases the lock, which must be held through `thread_id`.
 */
MYLIB_API void mylib_peterson_unlock(struct mylib_peterson_t *l, int thread_id);

/**
 * A new lock for 1 or 2 threads, or NULL with errno set to EINVAL or ENOMEM.
 */
MYLIB_API struct mylib_kessels_t *mylib_kessels_create(int num_threads);

/**
 * Frees the lock, which nobody may hold or wait for. NULL is ignored.
 */
MYLIB_API void mylib_kessels_destroy(struct mylib_kessels_t *l);

/**
 * Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
 */
MYLIB_API void mylib_kessels_lock(struct mylib_kessels_t *l, int thread_id);

/**
 * Releases the lock, which must be held through `thread_id`.
 */
MYLIB_API void mylib_kessels_unlock(struct mylib_kessels_t *l, int thread_id);

/**
 * A new lock for 1 to 2^22 threads, or NULL with errno set to EINVAL or ENOMEM.
 */
MYLIB_API struct mylib_bakery_t *mylib_bakery_create(int num_threads);

/**
 * Frees the lock, which nobody may hold or wait for. NULL is ignored.
 */
MYLIB_API void mylib_bakery_destroy(struct mylib_bakery_t *l);

/**
 * Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
 */
MYLIB_API void mylib_bakery_lock(struct mylib_bakery_t *l, int thread_id);

/**
 * Releases the lock, which must be held through `thread_id`.
 */
MYLIB_API void mylib_bakery_unlock(struct mylib_bakery_t *l, int thread_id);

/**
 * A new lock for 1 to 2^22 threads, or NULL with errno set to EINVAL or ENOMEM.
 */
MYLIB_API struct mylib_anderson_t *mylib_anderson_create(int num_threads);

/**
 * Frees the lock, which nobody may hold or wait for. NULL is ignored.
 */
MYLIB_API void mylib_anderson_destroy(struct mylib_anderson_t *l);

/**
 * Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
 */
MYLIB_API void mylib_anderson_lock(struct mylib_anderson_t *l, int thread_id);

/**
 * Releases the lock, which must be held through `thread_id`.
 */
MYLIB_API void mylib_anderson_unlock(struct mylib_anderson_t *l, int thread_id);

/**
 * A new lock for 1 to 2^22 threads, or NULL with errno set to EINVAL or ENOMEM.
 */
MYLIB_API struct mylib_graunke_thakkar_t *mylib_graunke_thakkar_create(int num_threads);

/**
 * Frees the lock, which nobody may hold or wait for. NULL is ignored.
 */
MYLIB_API void mylib_graunke_thakkar_destroy(struct mylib_graunke_thakkar_t *l);

/**
 * Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
 */
MYLIB_API void mylib_graunke_thakkar_lock(struct mylib_graunke_thakkar_t *l, int thread_id);

/**
 * Releases the lock, which must be held through `thread_id`.
 */
MYLIB_API void mylib_graunke_thakkar_unlock(struct mylib_graunke_thakkar_t *l, int thread_id);

/**
 * A new lock for 1 to 2^22 threads, or NULL with errno set to EINVAL or ENOMEM.
 */
MYLIB_API struct mylib_tournament_t *mylib_tournament_create(int num_threads);

/**
 * Frees the lock, which nobody may hold or wait for. NULL is ignored.
 */
MYLIB_API void mylib_tournament_destroy(struct mylib_tournament_t *l);

/**
 * Takes the lock. No other thread may be using `thread_id`, which is below the lock's count.
 */
MYLIB_API void mylib_tournament_lock(struct mylib_tournament_t *l, int thread_id);

/**
 * Releases the lock, which must be held through `thread_id`.
 */
MYLIB_API void mylib_tournament_unlock(struct mylib_tournament_t *l, int thread_id);

/**
 * Makes `c` a condition variable with no waiters, whatever it held.
 */
MYLIB_API void mylib_cond_init(struct mylib_cond_t *c);

/**
 * Waits for threads that have timed out to finish with `c`. The memory may then be freed, as it
 * may straight after a broadcast.
 */
MYLIB_API void mylib_cond_destroy(struct mylib_cond_t *c);

/**
 * Releases `m`, which the caller holds, waits for a signal, and takes `m` again.
 */
MYLIB_API void mylib_cond_wait(struct mylib_cond_t *c, struct mylib_mutex_t *m);

/**
 * Like `mylib_cond_wait`, until `deadline` on CLOCK_REALTIME. Returns 0, ETIMEDOUT or EINVAL, with
 * `m` held in each case.
 */
MYLIB_API
int mylib_cond_timedwait(struct mylib_cond_t *c,
                         struct mylib_mutex_t *m,
                         const struct timespec *deadline);

/**
 * Like `mylib_cond_timedwait`, on the given clock.
 */
MYLIB_API
int mylib_cond_clockwait(struct mylib_cond_t *c,
                         struct mylib_mutex_t *m,
                         clockid_t clock_id,
                         const struct timespec *deadline);

/**
 * Wakes the thread that has waited longest, if any. The caller need not hold the mutex.
 */
MYLIB_API void mylib_cond_signal(struct mylib_cond_t *c);

/**
 * Wakes every waiting thread. The caller need not hold the mutex.
 */
MYLIB_API void mylib_cond_broadcast(struct mylib_cond_t *c);

/**
 * Returns an empty list.
 */
MYLIB_API struct mylib_list_t *mylib_list_create(void);

/**
 * Frees the list and every node that it ever had. No thread may be using it. NULL is ignored.
 */
MYLIB_API void mylib_list_destroy(struct mylib_list_t *l);

/**
 * Adds `key`, which may be any value. Returns false if it was there already.
 */
MYLIB_API bool mylib_list_insert(struct mylib_list_t *l, int64_t key);

/**
 * Removes `key`. Returns false if it was not there.
 */
MYLIB_API bool mylib_list_remove(struct mylib_list_t *l, int64_t key);

/**
 * Returns whether `key` is in the list.
 */
MYLIB_API bool mylib_list_contains(struct mylib_list_t *l, int64_t key);

/**
 * Makes `l` an unlocked MCS lock, whatever it held.
 */
MYLIB_API void mylib_mcs_init(struct mylib_mcs_t *l);

/**
 * Does nothing: the lock holds no resources.
 */
MYLIB_API void mylib_mcs_destroy(struct mylib_mcs_t *l);

/**
 * Takes the lock, after every thread that asked earlier.
 */
MYLIB_API void mylib_mcs_lock(struct mylib_mcs_t *l, struct mylib_mcs_node_t *node);

/**
 * Releases the lock, which must be held through `node`.
 */
MYLIB_API void mylib_mcs_unlock(struct mylib_mcs_t *l, struct mylib_mcs_node_t *node);

/**
 * Takes the lock if it is free. Returns 0, or EBUSY with nothing changed.
 */
MYLIB_API int mylib_mcs_trylock(struct mylib_mcs_t *l, struct mylib_mcs_node_t *node);

/**
 * Like `mylib_mcs_lock`, for a caller that has nowhere to keep a node. It costs a little more when
 * it has to wait. Callers of both kinds can share one lock.
 */
MYLIB_API void mylib_mcs_lock_without_node(struct mylib_mcs_t *l);

/**
 * Releases the lock, which must have been taken without a node.
 */
MYLIB_API void mylib_mcs_unlock_without_node(struct mylib_mcs_t *l);

/**
 * Takes the lock, without a node, if it is free. Returns 0, or EBUSY with nothing changed.
 */
MYLIB_API int mylib_mcs_trylock_without_node(struct mylib_mcs_t *l);

/**
 * Makes `l` an unlocked mutex, whatever it held.
 */
MYLIB_API void mylib_mutex_init(struct mylib_mutex_t *l);

/**
 * Does nothing: the lock holds no resources.
 */
MYLIB_API void mylib_mutex_destroy(struct mylib_mutex_t *l);

/**
 * Takes the mutex.
 */
MYLIB_API void mylib_mutex_lock(struct mylib_mutex_t *l);

/**
 * Releases the mutex.
 */
MYLIB_API void mylib_mutex_unlock(struct mylib_mutex_t *l);

/**
 * Takes the mutex if it is free. Returns 0 or EBUSY.
 */
MYLIB_API int mylib_mutex_trylock(struct mylib_mutex_t *l);

/**
 * Takes the mutex by `deadline` on CLOCK_REALTIME. Returns 0, ETIMEDOUT or EINVAL.
 */
MYLIB_API int mylib_mutex_timedlock(struct mylib_mutex_t *l, const struct timespec *deadline);

/**
 * Takes the mutex by `deadline` on the given clock. Returns 0, ETIMEDOUT or EINVAL.
 */
MYLIB_API
int mylib_mutex_clocklock(struct mylib_mutex_t *l,
                          clockid_t clock_id,
                          const struct timespec *deadline);

/**
 * Takes a read lock as soon as no writer holds `l`, ahead of any that wait. Readers that keep
 * overlapping can then starve a writer.
 */
MYLIB_API void mylib_rwlock_rlock_past_writers(struct mylib_rwlock_t *l);

/**
 * Takes a read lock unless a writer holds `l`, ahead of any that wait. Returns 0 or EBUSY.
 */
MYLIB_API int mylib_rwlock_tryrlock_past_writers(struct mylib_rwlock_t *l);

/**
 * Takes a read lock behind the writers that wait, but passes them if they have not had their turn
 * within a second. That time shrinks with each pass in the process, down to 0.25 ms. `mylib cc`
 * uses this for the textbook's lock, whose readers pass only sometimes.
 */
MYLIB_API void mylib_rwlock_rlock_patiently(struct mylib_rwlock_t *l);

/**
 * Makes `l` an unlocked rwlock, whatever it held.
 */
MYLIB_API void mylib_rwlock_init(struct mylib_rwlock_t *l);

/**
 * Does nothing: the lock holds no resources.
 */
MYLIB_API void mylib_rwlock_destroy(struct mylib_rwlock_t *l);

/**
 * Takes a read lock. A thread that holds one may take another, even while a writer waits.
 */
MYLIB_API void mylib_rwlock_rlock(struct mylib_rwlock_t *l);

/**
 * Takes the write lock. The caller must not hold the lock already, not even for reading.
 */
MYLIB_API void mylib_rwlock_wlock(struct mylib_rwlock_t *l);

/**
 * Releases the write lock, or one read lock. If the lock is free, nothing changes.
 */
MYLIB_API void mylib_rwlock_unlock(struct mylib_rwlock_t *l);

/**
 * Takes a read lock if that needs no waiting. Returns 0 or EBUSY.
 */
MYLIB_API int mylib_rwlock_tryrlock(struct mylib_rwlock_t *l);

/**
 * Takes the write lock if that needs no waiting. Returns 0 or EBUSY.
 */
MYLIB_API int mylib_rwlock_trywlock(struct mylib_rwlock_t *l);

/**
 * Turns the caller's read lock into the write lock, if no other read lock is held, and returns 0.
 * It goes ahead of waiting writers. Otherwise it returns EBUSY, and the caller still reads. It
 * never waits, since two readers that both waited to upgrade would wait for each other.
 */
MYLIB_API int mylib_rwlock_tryupgrade(struct mylib_rwlock_t *l);

/**
 * Turns the caller's write lock into a read lock, with no writer between. Readers that were
 * waiting for this writer may enter too.
 */
MYLIB_API void mylib_rwlock_downgrade(struct mylib_rwlock_t *l);

/**
 * Takes a read lock by `deadline` on CLOCK_REALTIME. Returns 0, ETIMEDOUT or EINVAL.
 */
MYLIB_API int mylib_rwlock_timedrlock(struct mylib_rwlock_t *l, const struct timespec *deadline);

/**
 * Takes the write lock by `deadline` on CLOCK_REALTIME. Returns 0, ETIMEDOUT or EINVAL.
 */
MYLIB_API int mylib_rwlock_timedwlock(struct mylib_rwlock_t *l, const struct timespec *deadline);

/**
 * Takes a read lock by `deadline` on the given clock. Returns 0, ETIMEDOUT or EINVAL.
 */
MYLIB_API
int mylib_rwlock_clockrlock(struct mylib_rwlock_t *l,
                            clockid_t clock_id,
                            const struct timespec *deadline);

/**
 * Takes the write lock by `deadline` on the given clock. Returns 0, ETIMEDOUT or EINVAL.
 */
MYLIB_API
int mylib_rwlock_clockwlock(struct mylib_rwlock_t *l,
                            clockid_t clock_id,
                            const struct timespec *deadline);

/**
 * Makes `l` an unlocked ticket lock, whatever it held.
 */
MYLIB_API void mylib_ticket_init(struct mylib_ticket_t *l);

/**
 * Does nothing: the lock holds no resources.
 */
MYLIB_API void mylib_ticket_destroy(struct mylib_ticket_t *l);

/**
 * Takes the lock, after every thread that asked earlier.
 */
MYLIB_API void mylib_ticket_lock(struct mylib_ticket_t *l);

/**
 * Releases the lock, which must be held.
 */
MYLIB_API void mylib_ticket_unlock(struct mylib_ticket_t *l);

/**
 * Takes the lock if it is free. Returns 0, or EBUSY with nothing changed.
 */
MYLIB_API int mylib_ticket_trylock(struct mylib_ticket_t *l);

/**
 * Chooses how threads wait from now on, in the place of the variable MYLIB_WAIT. With
 * MYLIB_WAIT_ADAPTIVE, the default, they spin or yield for as long as that saves CPU time. With
 * MYLIB_WAIT_SLEEP they sleep at once. With MYLIB_WAIT_SPIN, which is for experiments, they never do.
 *
 * Choose MYLIB_WAIT_SLEEP before entering a sandbox: locks and barriers then make no system call
 * but futex. A thread that is waiting at that moment may still make the one sched_yield call that
 * it had begun. Each copy of the library, and the preload, has its own choice.
 */
MYLIB_API
void mylib_set_wait(int how);

/**
 * Returns a list of the jobs 0 to `jobs` - 1, for the thread ids 0 to `num_threads` - 1.
 * Returns NULL with errno ENOMEM, or with EINVAL if `jobs` is above MYLIB_WORKLIST_MAX_JOBS or
 * `num_threads` is not from 1 to MYLIB_WORKLIST_MAX_THREADS.
 */
MYLIB_API struct mylib_worklist_t *mylib_worklist_create(size_t jobs, int num_threads);

/**
 * Frees the list. No thread may be using it. NULL is ignored.
 */
MYLIB_API void mylib_worklist_destroy(struct mylib_worklist_t *w);

/**
 * Stores in `job` a job that no other call gets, and returns true. Returns false, with `job`
 * unchanged, when every job has been handed out or stolen by a thread that is still asking for
 * jobs. It never waits. Only one thread at a time may use each `thread_id`.
 */
MYLIB_API bool mylib_worklist_next(struct mylib_worklist_t *w, int thread_id, size_t *job);

#ifdef __cplusplus
}
#endif

#ifdef __clang__
#pragma clang diagnostic pop
#endif

/* The textbook initialises both barriers through one name. What follows lets mylib_init_barrier
 * and mylib_barrier_destroy take a logarithmic barrier as well, and no other type. */
#ifdef __cplusplus
extern "C++" {
template <typename Node, typename Result> struct mylib_if_node_;
template <typename Result> struct mylib_if_node_<mylib_barrier_node, Result> { typedef Result type; };
template <size_t N, typename Result> struct mylib_if_node_<mylib_barrier_node[N], Result> { typedef Result type; };

template <typename Node> inline typename mylib_if_node_<Node, void>::type mylib_init_barrier(Node *b) {
    mylib_init_barrier(reinterpret_cast<mylib_barrier_t *>(b));
}
template <typename Node> inline typename mylib_if_node_<Node, void>::type mylib_barrier_destroy(Node *b) {
    mylib_barrier_destroy(reinterpret_cast<mylib_barrier_t *>(b));
}
}
#else
#ifdef __GNUC__
#define MYLIB_HAS_TYPE_(b, type) __builtin_types_compatible_p(__typeof__(((void)0, (b))), type)
#define MYLIB_EITHER_BARRIER_(b)                                                                  \
    __builtin_choose_expr(MYLIB_HAS_TYPE_(b, struct mylib_barrier_node *) ||                      \
                              MYLIB_HAS_TYPE_(b, struct mylib_barrier_node (*)[]),                \
                          (mylib_barrier_t *)(void *)(b), (b))
#else
#define MYLIB_EITHER_BARRIER_(b) ((mylib_barrier_t *)(void *)(b))
#endif
#define mylib_init_barrier(b) mylib_init_barrier(MYLIB_EITHER_BARRIER_(b))
#define mylib_barrier_destroy(b) mylib_barrier_destroy(MYLIB_EITHER_BARRIER_(b))
#endif

#endif /* MYLIB_H */
