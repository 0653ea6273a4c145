/* What the tests of the core share. Most promises hold for every primitive, so each is written
 * once, over a table of the ways to take a lock or of the ways to be kept waiting. */
#ifndef CORE_H
#define CORE_H

#include "harness.h"

#include <errno.h>
#include <mylib.h>
#include <stdatomic.h>
#include <string.h>

/* ---- Ways to take a lock (kinds.c) ---- */

typedef union {
    mylib_mutex_t mutex;
    mylib_ticket_t ticket;
    mylib_mcs_t mcs;
    mylib_rwlock_t rwlock;
} any_lock_t;

/* Only MCS uses the node. The timed functions are NULL where the lock has none. */
struct kind {
    const char *name;
    void (*init)(any_lock_t *);
    void (*destroy)(any_lock_t *);
    void (*lock)(any_lock_t *, mylib_mcs_node_t *);
    int (*trylock)(any_lock_t *, mylib_mcs_node_t *);
    void (*unlock)(any_lock_t *, mylib_mcs_node_t *);
    int (*timedlock)(any_lock_t *, const struct timespec *);
    int (*clocklock)(any_lock_t *, clockid_t, const struct timespec *);
};

/* HOT_READ reads a lock that it has first put through `heat`. */
enum { MUTEX, TICKET, MCS, WRITE, READ, HOT_READ, KINDS, EXCLUSIVE_KINDS = READ };
extern const struct kind kinds[KINDS];

/* The kind that a holder of `kind` keeps out. */
const struct kind *rival_of(const struct kind *kind);
/* Whether a new thread's try succeeds; it gives the lock back at once. */
bool stranger_can_take(const struct kind *kind, any_lock_t *lock);
/* Takes the lock and gives it back. */
void visit(const struct kind *kind, any_lock_t *lock);
/* A new thread that sleeps in a `visit`, of which there may be 64 in a test. */
test_thread_t *spawn_visitor(const struct kind *kind, any_lock_t *lock);
/* Reads a free lock often enough that further reads write nothing to it. */
void heat(mylib_rwlock_t *lock);

/* One test for each of the first `count` entries of `table`, which the body sees as `item`. */
#define TEST_OVER(test, table, count, item)                                                        \
    static void test(const __typeof__(*table) *);                                                  \
    static void run_##test(int i) { test(&table[i]); }                                             \
    __attribute__((constructor)) static void add_##test(void) {                                    \
        for (int i = 0; i < count; i++)                                                            \
            add_test(run_##test, i, #test "/%s", table[i].name);                                   \
    }                                                                                              \
    static void test(const __typeof__(*table) *item)

#define TEST_KINDS(test) TEST_OVER(test, kinds, KINDS, kind)
/* A read lock, on a lock that has not been heated and on one that has. */
#define TEST_READS(test) TEST_OVER(test, (&kinds[READ]), 2, kind)

/* A kind that holds the mutex or the rwlock, and one that it keeps out. */
struct pairing {
    const char *name;
    int holder, waiter;
};
enum { PAIRINGS = 5 };
extern const struct pairing pairings[PAIRINGS];
#define TEST_PAIRINGS(test) TEST_OVER(test, pairings, PAIRINGS, pairing)

/* ---- Ways to be kept waiting (waits.c) ---- */

/* All that a waiter touches, so that it can be unmapped in one go. Zeroed memory is ready. */
struct stage {
    any_lock_t lock;
    mylib_mcs_node_t waiter_node;
    mylib_cond_t cond;
    bool announced;
    struct mylib_barrier_node barrier[1];
};

/* `pass` waits from `close` until `open`; once it returns, the stage may be freed. */
struct wait {
    const char *name;
    void (*close)(const struct wait *, struct stage *);
    void (*pass)(const struct wait *, struct stage *);
    void (*open)(const struct wait *, struct stage *);
    /* For locks, the holder's kind and the waiter's; for the log barrier, their ids. */
    int holder, waiter;
};

enum { WAITS = 16 };
extern const struct wait waits[WAITS];
#define TEST_WAITS(test) TEST_OVER(test, waits, WAITS, wait)

/* Puts a thread to sleep in `wait`, calls `meddle` (unless NULL), and releases the thread. Fails
 * if it gets through early, or if the library changes errno, allocates or calls libc's clock. */
void play(const struct wait *wait, void (*meddle)(test_thread_t *waiter, struct stage *));

/* ---- Workloads that check themselves (workloads.c) ---- */

/* Threads contend for an exclusive lock, by waiting and by trying. */
void contend(const struct kind *kind, any_lock_t *lock, int threads);
/* Threads read, and write once in `write_period` times. */
void read_and_write(mylib_rwlock_t *lock, int threads, int write_period);

/* Either barrier behind one signature. The central one uses the first node's first 32 bytes. */
struct barrier_kind {
    const char *name;
    void (*wait)(struct mylib_barrier_node *, int count, int id);
};
enum { CENTRAL, TREE, BARRIER_KINDS };
extern const struct barrier_kind barrier_kinds[BARRIER_KINDS];
#define TEST_BARRIERS(test) TEST_OVER(test, barrier_kinds, BARRIER_KINDS, kind)

/* Threads go through episodes back to back, and none may leave one before all have come. */
void run_phases(const struct barrier_kind *kind, struct mylib_barrier_node *barrier, int threads);
/* A little of every wait and every workload. */
void use_everything(void);

/* ---- Instruments (instruments.c) ---- */

/* Zeroed memory that ends at a page which faults. */
void *map(size_t bytes);
void unmap(void *memory, size_t bytes);
/* Allows or forbids writes to the pages of `map`'s memory. */
void set_writable(void *memory, size_t bytes, bool writable);

/* While a thread sets this, its calls to the allocator and to libc's clock are counted. */
extern _Thread_local bool counting_calls;
extern _Thread_local int allocations, clock_readings;

/* Runs a signal handler on the thread, which ends its system call with EINTR. */
void interrupt(const test_thread_t *thread);
/* Returns once the thread is inside a signal handler, where it stays for a few milliseconds. */
void hold_up(const test_thread_t *thread);

/* Returns once the thread is inside a signal handler, where it stays until `resume`. */
void suspend(const test_thread_t *thread);
void resume(void);

/* The CPUs that this process could use when it started. */
int cpu_count(void);
/* Keeps the calling thread, and what it starts, on the one of them with this index. */
void pin(int index);

/* Runs the test in a new image of the program, so that the library's start-up meets what the test
 * has changed so far. It returns only there. */
void start_again(const char *test);
const char *own_path(void);
/* The path of a file beside the program, valid until the next call. */
const char *beside_program(const char *name);

/* ---- Single steps (stepping.c), which work on x86-64 and skip the test elsewhere ---- */

/* Calls `after_each` after each of this thread's instructions, until `stop_stepping`. */
void start_stepping(void (*after_each)(void));
void stop_stepping(void);
/* Tells `after_each` whether the next instruction has a lock prefix, as a compare-and-swap has. */
bool next_step_is_atomic(void);

/* Runs `body`, and `handler` in a signal handler after that many of its instructions. Gives false,
 * without having run `handler`, if there were fewer. */
bool interrupt_after(int steps, void (*body)(void), void (*handler)(void));

/* What `body` executes. Unlike its time, this does not depend on the machine's load. */
struct trace {
    int instructions, pauses, yields, futex_waits, futex_wakes;
};
struct trace trace(void (*body)(void));

/* ---- Other copies of the library (plugins.c) ---- */

/* The tables above, in a plug-in that has the static library inside. */
struct copy {
    void *handle;
    const struct kind *kinds;
    const struct wait *waits;
    const struct barrier_kind *barrier_kinds;
};
struct copy load_copy(void);

#endif
