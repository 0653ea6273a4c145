/* Each way to take a lock, behind one set of signatures. */
#include "core.h"

#define LIFETIME(type)                                                                             \
    static void type##_init(any_lock_t *l) { mylib_##type##_init(&l->type); }                      \
    static void type##_destroy(any_lock_t *l) { mylib_##type##_destroy(&l->type); }

#define WITHOUT_NODE(result, type, call)                                                           \
    static result type##_##call(any_lock_t *l, mylib_mcs_node_t *node) {                           \
        (void)node;                                                                                \
        return mylib_##type##_##call(&l->type);                                                    \
    }

#define TIMED(type, call)                                                                          \
    static int type##_timed##call(any_lock_t *l, const struct timespec *deadline) {                \
        return mylib_##type##_timed##call(&l->type, deadline);                                     \
    }                                                                                              \
    static int type##_clock##call(any_lock_t *l, clockid_t clock, const struct timespec *end) {    \
        return mylib_##type##_clock##call(&l->type, clock, end);                                   \
    }

LIFETIME(mutex)
WITHOUT_NODE(void, mutex, lock)
WITHOUT_NODE(int, mutex, trylock)
WITHOUT_NODE(void, mutex, unlock)
TIMED(mutex, lock)

LIFETIME(ticket)
WITHOUT_NODE(void, ticket, lock)
WITHOUT_NODE(int, ticket, trylock)
WITHOUT_NODE(void, ticket, unlock)

LIFETIME(mcs)
static void mcs_lock(any_lock_t *l, mylib_mcs_node_t *n) { mylib_mcs_lock(&l->mcs, n); }
static int mcs_trylock(any_lock_t *l, mylib_mcs_node_t *n) { return mylib_mcs_trylock(&l->mcs, n); }
static void mcs_unlock(any_lock_t *l, mylib_mcs_node_t *n) { mylib_mcs_unlock(&l->mcs, n); }

LIFETIME(rwlock)
WITHOUT_NODE(void, rwlock, wlock)
WITHOUT_NODE(int, rwlock, trywlock)
WITHOUT_NODE(void, rwlock, rlock)
WITHOUT_NODE(int, rwlock, tryrlock)
WITHOUT_NODE(void, rwlock, unlock)
TIMED(rwlock, wlock)
TIMED(rwlock, rlock)

/* `reads_write_nothing_while_writes_are_rare` shows that this many are enough. */
enum { READS_TO_HEAT = 50000 };

void heat(mylib_rwlock_t *lock) {
    for (int i = 0; i < READS_TO_HEAT; i++) {
        mylib_rwlock_rlock(lock);
        mylib_rwlock_unlock(lock);
    }
}

static void rwlock_hot_rlock(any_lock_t *l, mylib_mcs_node_t *node) {
    heat(&l->rwlock);
    rwlock_rlock(l, node);
}

#define COMMON(type) .init = type##_init, .destroy = type##_destroy, .unlock = type##_unlock
#define WITH_DEADLINE(type, call) .timedlock = type##_timed##call, .clocklock = type##_clock##call

const struct kind kinds[KINDS] = {
    [MUTEX] = {"mutex", COMMON(mutex), .lock = mutex_lock, .trylock = mutex_trylock,
               WITH_DEADLINE(mutex, lock)},
    [TICKET] = {"ticket", COMMON(ticket), .lock = ticket_lock, .trylock = ticket_trylock},
    [MCS] = {"mcs", COMMON(mcs), .lock = mcs_lock, .trylock = mcs_trylock},
    [WRITE] = {"write", COMMON(rwlock), .lock = rwlock_wlock, .trylock = rwlock_trywlock,
               WITH_DEADLINE(rwlock, wlock)},
    [READ] = {"read", COMMON(rwlock), .lock = rwlock_rlock, .trylock = rwlock_tryrlock,
              WITH_DEADLINE(rwlock, rlock)},
    [HOT_READ] = {"hot_read", COMMON(rwlock), .lock = rwlock_hot_rlock, .trylock = rwlock_tryrlock,
                  WITH_DEADLINE(rwlock, rlock)},
};

const struct pairing pairings[PAIRINGS] = {
    {"mutex", MUTEX, MUTEX},
    {"reader_behind_writer", WRITE, READ},
    {"writer_behind_writer", WRITE, WRITE},
    {"writer_behind_reader", READ, WRITE},
    {"writer_behind_hot_reader", HOT_READ, WRITE},
};

const struct kind *rival_of(const struct kind *kind) {
    return kind < &kinds[EXCLUSIVE_KINDS] ? kind : &kinds[WRITE];
}

struct attempt {
    const struct kind *kind;
    any_lock_t *lock;
    int result;
};

static void make_attempt(void *arg) {
    struct attempt *attempt = arg;
    mylib_mcs_node_t node;
    attempt->result = attempt->kind->trylock(attempt->lock, &node);
    if (attempt->result == 0)
        attempt->kind->unlock(attempt->lock, &node);
    else
        CHECK_EQ(attempt->result, EBUSY);
}

bool stranger_can_take(const struct kind *kind, any_lock_t *lock) {
    struct attempt attempt = {.kind = kind, .lock = lock};
    join(spawn(make_attempt, &attempt));
    return attempt.result == 0;
}

void visit(const struct kind *kind, any_lock_t *lock) {
    mylib_mcs_node_t node;
    kind->lock(lock, &node);
    kind->unlock(lock, &node);
}

static void be_visitor(void *arg) {
    const struct attempt *attempt = arg;
    visit(attempt->kind, attempt->lock);
}

test_thread_t *spawn_visitor(const struct kind *kind, any_lock_t *lock) {
    static struct attempt attempts[64];
    static int used;
    CHECK(used < COUNT_OF(attempts));
    attempts[used] = (struct attempt){.kind = kind, .lock = lock};
    return spawn_blocked(be_visitor, &attempts[used++]);
}
