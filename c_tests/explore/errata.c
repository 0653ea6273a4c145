/* Locks and barriers with the faults that docs/errata.md lists for the textbook's, one in each case. */
#include "cases.h"

#include <sys/mman.h>

static enum {
    COUNTS_EACH_WAKEUP = 1,
    DISCOUNTS_WITHOUT_WAITING,
    FORGETS_READERS,
    LOOKS_AFTER_RELEASE,
    WAITS_ONCE,
    NEEDS_POWER_OF_TWO
} fault;

/* ---- The rwlock ---- */

static struct rwlock {
    pthread_mutex_t guard;
    pthread_cond_t for_readers, for_writers;
    volatile int holders; /* -1 stands for a writer. */
    volatile int queued;
} *lock;

static void make_lock(int which) {
    fault = which;
    lock = mmap(NULL, sizeof *lock, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void begin_read(void) {
    HOLDING(&lock->guard) {
        while (lock->holders < 0 || lock->queued > 0)
            pthread_cond_wait(&lock->for_readers, &lock->guard);
        lock->holders++;
    }
}

static void begin_write(void) {
    HOLDING(&lock->guard) {
        int waits = 0;
        for (; lock->holders; waits++) {
            lock->queued += waits == 0 || fault == COUNTS_EACH_WAKEUP;
            pthread_cond_wait(&lock->for_writers, &lock->guard);
        }
        lock->queued -= waits > 0 || fault == DISCOUNTS_WITHOUT_WAITING;
        lock->holders = -1;
    }
}

static void wake_the_next(void) {
    if (lock->holders == 0 && lock->queued > 0)
        pthread_cond_signal(&lock->for_writers);
    else if (lock->holders > 0 || fault != FORGETS_READERS)
        pthread_cond_broadcast(&lock->for_readers);
}

static void release(void) {
    HOLDING(&lock->guard) {
        lock->holders -= lock->holders < 0 ? -1 : 1;
        if (fault != LOOKS_AFTER_RELEASE)
            wake_the_next();
    }
    if (fault == LOOKS_AFTER_RELEASE)
        wake_the_next();
}

THREAD(reader) { begin_read(), release(); }
THREAD(writer) { begin_write(), release(); }

static void read_and_write(int which) {
    make_lock(which);
    start(3, writer);
    start(1, reader);
}

CASE(rwlock_without_a_fault, "none calls --spurious") { read_and_write(0); }
CASE(pending_count_drifts_up, "deadlock calls") { read_and_write(COUNTS_EACH_WAKEUP); }
CASE(pending_count_drifts_down, "deadlock calls") { read_and_write(DISCOUNTS_WITHOUT_WAITING); }
CASE(readers_are_not_woken, "deadlock calls") { read_and_write(FORGETS_READERS); }

THREAD(last_owner) {
    begin_write();
    munmap(lock, sizeof *lock);
}
CASE(next_owner_frees_the_lock, "crash calls") {
    make_lock(LOOKS_AFTER_RELEASE);
    begin_write();
    start(1, last_owner);
    release();
}

THREAD(read_twice_and_write) { begin_read(), begin_read(), begin_write(); }
CASE(hash_table_reads_where_it_should_unlock, "deadlock calls") {
    make_lock(0);
    start(1, read_twice_and_write);
}

/* ---- The barriers ---- */

static struct meeting {
    pthread_mutex_t guard;
    pthread_cond_t opened;
    int present, is_open;
} meetings[16];
static int party, arrivals;
static pthread_mutex_t arrivals_guard;

/* All but the last of `size` threads wait there. Returns whether the caller is the last. */
static int meet(struct meeting *meeting, int size) {
    int is_last = 0;
    HOLDING(&meeting->guard) {
        is_last = ++meeting->present == size;
        while (!is_last && !meeting->is_open) {
            pthread_cond_wait(&meeting->opened, &meeting->guard);
            if (fault == WAITS_ONCE)
                break;
        }
    }
    return is_last;
}

static void open_up(struct meeting *meeting) {
    HOLDING(&meeting->guard) meeting->is_open = 1, pthread_cond_broadcast(&meeting->opened);
}

/* The meetings form a heap, in which the root is 1. */
static void climb(int node) {
    if (node > 0 && meet(&meetings[node], 2)) {
        climb(node / 2);
        open_up(&meetings[node]);
    }
}

THREAD(pass_linear) {
    HOLDING(&arrivals_guard) arrivals++;
    if (meet(meetings, party))
        open_up(meetings);
    HOLDING(&arrivals_guard) assert(arrivals == party);
}

THREAD(pass_tree) {
    int leaves = party;
    while (fault == NEEDS_POWER_OF_TWO && (leaves < 2 || (leaves & (leaves - 1))))
        leaves++;
    HOLDING(&arrivals_guard) arrivals++;
    climb((leaves + number) / 2);
    HOLDING(&arrivals_guard) assert(arrivals == party);
}

CASE(tree_without_a_fault, "none calls --spurious") { start(party = 5, pass_tree); }
CASE(barrier_releases_early, "assertion calls --spurious") { fault = WAITS_ONCE, start(party = 3, pass_linear); }
CASE(tree_releases_early, "assertion calls --spurious") { fault = WAITS_ONCE, start(party = 4, pass_tree); }
CASE(early_release_needs_the_flag, "none calls") { fault = WAITS_ONCE, start(party = 3, pass_linear); }

#define HANGS_WITH(count)                                                                          \
    CASE(tree_of_##count, "deadlock calls") { fault = NEEDS_POWER_OF_TWO, start(party = count, pass_tree); }
HANGS_WITH(1)
HANGS_WITH(3)
HANGS_WITH(5)
HANGS_WITH(6)
HANGS_WITH(7)
HANGS_WITH(12)
