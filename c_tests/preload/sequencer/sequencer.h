/* Seeded random sequences of pthread and C11 calls, to compare an implementation with glibc.
 *
 * A step gives one call to one idle thread, and ends when every thread has returned or sleeps. Its
 * outcome says which calls returned during it, and with what. Nothing here predicts an outcome:
 * glibc's are recorded, and a replay must match them. */
#ifndef SEQUENCER_H
#define SEQUENCER_H

#include "harness.h"

#include <stdio.h>

enum { THREADS = 5, MOST_OBJECTS = 8, MOST_STEPS = 80, NOBODY = -1 };

/* ---- Objects (objects.c) ---- */

enum type { MUTEX, COND, RWLOCK, BARRIER, SPINLOCK };
enum origin { STATIC, NO_ATTRIBUTES, ATTRIBUTES, C11 };

struct object {
    enum type type;
    enum origin origin;
    int kind; /* a mutex's type, an rwlock's kind, a condition's clock, or a barrier's count */
    int protocol;
    bool robust, shared;
    union {
        pthread_mutex_t mutex;
        pthread_cond_t cond;
        pthread_rwlock_t rwlock;
        pthread_barrier_t barrier;
        pthread_spinlock_t spinlock;
    };
    /* Who holds it, going by the results so far. */
    int owner, depth, reads[THREADS];
};

struct theme {
    const char *name;
    const char *objects; /* a letter for each: the first of its type */
    int c11_percent;     /* of the mutexes and conditions */
    bool mixed;          /* a call need not be of its object's family */
    int one_shared_in;   /* of the objects with attributes */
};

/* NULL if there is none of that name. */
const struct theme *find_theme(const char *name);
void print_theme_names(FILE *);
void choose_object(struct object *, char letter, const struct theme *, uint64_t *random);
int init_object(struct object *);

/* ---- Calls (calls.c) ---- */

/* LOCK is an rwlock's write lock. RENEW destroys, and if that succeeds initialises again. */
enum verb { LOCK, READ, UNLOCK, WAIT, SIGNAL, BROADCAST, RENEW };
enum limit {
    UNLIMITED, TRY, DISTANT, END_OF_TIME, SOON, PAST, BEFORE_EPOCH,
    TOO_MANY_NS, NEGATIVE_NS, ALL_NEGATIVE, LIMITS
};
/* OWN_CLOCK is the `timed` form of a call, and the rest are its `clock` form. */
enum clock { OWN_CLOCK, REALTIME, MONOTONIC, BAD_CLOCK, CLOCKS };

struct call {
    int thread;
    enum verb verb;
    struct object *object, *mutex; /* the second for a condition's wait */
    enum limit limit;
    enum clock clock;
    bool c11;
    bool passes; /* unlocks as soon as it has the lock */
    /* A condition's wait: whether it gave up its mutex, and whether it has been signalled. */
    bool lends;
    _Atomic bool signalled;
};

/* Results beside a call's own. */
enum { NO_RETURN = -100, TIMED_OUT_EARLY = -101, UNLOCK_FAILED = -102, INIT_FAILED = -103 };

/* Whether only another thread's call can end this one's wait, if it has to wait. */
bool is_patient(const struct call *);
int perform(struct call *);

/* ---- Which call comes next (choose.c) ---- */

struct outcome {
    int results[THREADS]; /* NO_RETURN for a thread that is idle or still waits */
    int serial_threads;   /* counted, since a barrier may choose any of its threads */
};

struct sequence {
    const struct theme *theme;
    uint64_t seed, random;
    struct object objects[MOST_OBJECTS];
    struct call calls[MOST_STEPS];
    int object_count, steps;
    struct call *pending[THREADS];
};

void begin_sequence(struct sequence *, const struct theme *, uint64_t seed);
/* Adds a call and makes it pending; NULL at the end. */
struct call *next_call(struct sequence *);
void note_outcome(struct sequence *, const struct outcome *);

/* ---- Running a step (stage.c) ---- */

void start_threads(void);
/* Runs the newest call. With `expected`, waits for the calls that returned in that outcome, until
 * `patience_s` have passed or another call has returned. False if the patience ran out. */
bool run_step(struct sequence *, const struct outcome *expected, int patience_s, struct outcome *);

/* ---- Words (describe.c) ---- */

void print_objects(const struct sequence *);
void print_call(const struct sequence *, int step);
void print_outcome(const struct sequence *, int step, const struct outcome *);

#endif
