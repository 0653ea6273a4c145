/* Draws calls at random, and keeps those whose outcome POSIX or glibc defines.
 *
 * Nothing defines which of several waiters gets a mutex, or which writer an rwlock. So rivals wait
 * together only if each unlocks at once, and then all of them return in the same step. Readers keep
 * what they get, so the outcome does show whether readers or writers were admitted first. */
#include "sequencer.h"

enum {
    /* After these, calls only release. */
    FREE_STEPS = 50,
    /* So many draws in vain mean that no call is left to make. */
    MOST_DRAWS = 2000,
};

/* ---- What the pending calls wait for ---- */

struct waiters {
    int count, keepers;
};

static void add_waiter(struct waiters *waiters, const struct call *call) {
    waiters->count++;
    waiters->keepers += !call->passes;
}

static bool order_is_immaterial(struct waiters w) { return w.count <= 1 || w.keepers == 0; }

#define EACH_PENDING(s, name)                                                                      \
    for (struct call *const *at = (s)->pending, *name; at < (s)->pending + THREADS; at++)          \
        if ((name = *at))

/* Those who want `lock` for themselves. */
static struct waiters rivals(const struct sequence *s, const struct object *lock) {
    struct waiters found = {0};
    EACH_PENDING(s, call)
        if ((call->object == lock && call->verb == LOCK) || (call->mutex == lock && call->signalled))
            add_waiter(&found, call);
    return found;
}

static bool sleeps_on(const struct call *call, const struct object *o) {
    return call->object == o && call->verb == WAIT && !call->signalled;
}

static int sleepers(const struct sequence *s, const struct object *o) {
    int count = 0;
    EACH_PENDING(s, call)
        count += sleeps_on(call, o);
    return count;
}

static int readers(const struct object *o) {
    int count = 0;
    for (int thread = 0; thread < THREADS; thread++)
        count += o->reads[thread];
    return count;
}

static bool is_unused(const struct sequence *s, const struct object *o) {
    EACH_PENDING(s, call)
        if (call->object == o || call->mutex == o)
            return false;
    return o->owner == NOBODY && !readers(o);
}

/* One thread stays idle, to release the others. */
static bool may_block(const struct sequence *s) {
    int blocked = 0;
    EACH_PENDING(s, call)
        blocked++;
    return blocked < THREADS - 1;
}

static bool may_queue(const struct sequence *s, const struct call *call) {
    struct waiters all = rivals(s, call->object);
    add_waiter(&all, call);
    return may_block(s) && order_is_immaterial(all);
}

/* ---- Which calls have a defined outcome ---- */

static bool allows_relock(const struct object *mutex) {
    return mutex->kind == PTHREAD_MUTEX_RECURSIVE || mutex->kind == PTHREAD_MUTEX_ERRORCHECK;
}

static bool checks_owner(const struct object *mutex) {
    return allows_relock(mutex) || mutex->robust || mutex->protocol == PTHREAD_PRIO_INHERIT;
}

static bool is_defined_for_mutex(const struct sequence *s, const struct call *call) {
    const struct object *m = call->object;
    if (call->verb == UNLOCK) /* glibc lets a stranger unlock a normal mutex. */
        return m->owner == call->thread || checks_owner(m) ||
               (m->owner != NOBODY && m->protocol == PTHREAD_PRIO_NONE);
    if (call->verb == RENEW) /* glibc refuses one in use, unless it is robust. C11 cannot refuse. */
        return is_unused(s, m) || !(m->robust || call->c11);
    if (m->owner == NOBODY || call->limit == TRY)
        return true;
    if (m->owner == call->thread)
        return allows_relock(m) || !is_patient(call);
    /* The kernel reports a cycle of inheriting mutexes, and glibc then aborts. */
    if (m->protocol == PTHREAD_PRIO_INHERIT && s->pending[m->owner])
        return false;
    return !is_patient(call) || (m->protocol != PTHREAD_PRIO_PROTECT && may_queue(s, call));
}

static bool may_wait(const struct sequence *s, const struct call *call) {
    const struct object *m = call->mutex;
    struct waiters together = {0};
    add_waiter(&together, call);
    EACH_PENDING(s, other) {
        if (other->object == call->object && other->mutex != m)
            return false;
        if (sleeps_on(other, call->object))
            add_waiter(&together, other);
    }
    /* Without real-time priority it may refuse to be locked again. */
    if (m->protocol == PTHREAD_PRIO_PROTECT)
        return false;
    if (!s->theme->mixed && (m->origin == C11) != (call->object->origin == C11))
        return false;
    if (m->owner != call->thread)
        return checks_owner(m);
    if (m->depth != 1)
        return false;
    /* A wait that ends by itself would race the mutex's waiters. */
    return is_patient(call) ? may_block(s) && order_is_immaterial(together) : !rivals(s, m).count;
}

static bool may_wake(const struct sequence *s, const struct call *call) {
    struct waiters all = {0};
    int woken = 0;
    EACH_PENDING(s, other) {
        if (!sleeps_on(other, call->object))
            continue;
        if (woken++ == 0)
            all = rivals(s, other->mutex);
        add_waiter(&all, other);
    }
    return order_is_immaterial(all) && (call->verb == BROADCAST || woken <= 1);
}

static bool is_defined_for_rwlock(const struct sequence *s, const struct call *call) {
    const struct object *l = call->object;
    const bool writes = l->owner == call->thread, reads = l->reads[call->thread];
    if (call->verb == UNLOCK)
        return writes || reads;
    if (writes || !is_patient(call) || is_unused(s, l))
        return true;
    if (call->verb == LOCK)
        return !reads && may_queue(s, call);
    bool held_back = l->kind == PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP && rivals(s, l).count;
    return (l->owner == NOBODY && !held_back) || (!reads && may_block(s));
}

static bool is_defined_for_spinlock(const struct sequence *s, const struct call *call) {
    const int owner = call->object->owner;
    if (call->verb == UNLOCK)
        return owner == call->thread;
    return owner == NOBODY || call->limit == TRY || (owner != call->thread && !s->pending[owner]);
}

static bool is_defined(const struct sequence *s, const struct call *call) {
    const struct object *o = call->object;
    if (o->type == MUTEX)
        return is_defined_for_mutex(s, call);
    if (call->verb == RENEW) /* A condition may go as soon as its waiters have been signalled. */
        return o->type == COND ? sleepers(s, o) == 0 : is_unused(s, o);
    switch (o->type) {
    case COND: return call->verb == WAIT ? may_wait(s, call) : may_wake(s, call);
    case RWLOCK: return is_defined_for_rwlock(s, call);
    case BARRIER: return may_block(s) || sleepers(s, o) + 1 == o->kind;
    default: return is_defined_for_spinlock(s, call);
    }
}

static bool releases(const struct sequence *s, const struct call *call) {
    const struct object *o = call->object;
    if (call->verb == UNLOCK)
        return o->owner == call->thread || o->reads[call->thread];
    return (call->verb == BROADCAST || o->type == BARRIER) && sleepers(s, o);
}

/* Without this most steps would be a stranger's error, or a call that nobody notices. */
static bool is_dull(const struct sequence *s, const struct call *call) {
    switch (call->verb) {
    case UNLOCK: return !releases(s, call);
    case SIGNAL:
    case BROADCAST: return !sleepers(s, call->object);
    case WAIT: /* With a second fault, it shows which error comes first. */
        return call->mutex && call->mutex->owner != call->thread && call->limit != TOO_MANY_NS;
    case RENEW: return is_unused(s, call->object);
    case READ: return readers(call->object) >= 2 || call->object->owner == call->thread;
    default: return call->object->owner == call->thread;
    }
}

/* ---- Drawing ---- */

static bool one_in(struct sequence *s, uint32_t n) { return random_below(&s->random, n) == 0; }

static struct object *draw_object(struct sequence *s) {
    return &s->objects[random_below(&s->random, s->object_count)];
}

static void draw_limit(struct sequence *s, struct call *call) {
    const enum type type = call->object->type;
    if (type == BARRIER || one_in(s, 2))
        return;
    if (type == SPINLOCK || (type != COND && one_in(s, 4))) {
        call->limit = TRY;
        return;
    }
    call->limit = DISTANT + random_below(&s->random, LIMITS - DISTANT);
    if (!call->c11 && one_in(s, 2))
        call->clock = REALTIME + random_below(&s->random, CLOCKS - REALTIME);
}

static void draw_call(struct sequence *s, struct call *call) {
    static const enum verb verbs[][10] = {
        [MUTEX] = {LOCK, LOCK, LOCK, LOCK, LOCK, UNLOCK, UNLOCK, UNLOCK, UNLOCK, RENEW},
        [COND] = {WAIT, WAIT, WAIT, WAIT, WAIT, WAIT, WAIT, SIGNAL, BROADCAST, RENEW},
        [RWLOCK] = {LOCK, LOCK, LOCK, READ, READ, UNLOCK, UNLOCK, UNLOCK, UNLOCK, RENEW},
        [BARRIER] = {WAIT, WAIT, WAIT, WAIT, WAIT, WAIT, WAIT, WAIT, RENEW, RENEW},
        [SPINLOCK] = {LOCK, LOCK, LOCK, LOCK, UNLOCK, UNLOCK, UNLOCK, UNLOCK, UNLOCK, RENEW}};
    struct object *o = draw_object(s);
    *call = (struct call){.object = o, .thread = random_below(&s->random, THREADS)};
    call->verb = verbs[o->type][random_below(&s->random, COUNT_OF(verbs[0]))];
    call->c11 = o->type <= COND && (s->theme->mixed ? one_in(s, 2) : o->origin == C11);
    if (call->verb == LOCK || call->verb == READ || call->verb == WAIT)
        draw_limit(s, call);
    if (call->verb == WAIT && o->type == COND) {
        do
            call->mutex = draw_object(s);
        while (call->mutex->type != MUTEX);
        call->lends = call->mutex->owner == call->thread && is_patient(call);
    }
    bool queues = call->verb == LOCK && is_patient(call) && (o->owner != NOBODY || readers(o));
    call->passes = (call->lends || queues) && !one_in(s, 3);
}

/* A spinner takes a core, so the very next call releases it. */
static bool choose_call(struct sequence *s, struct call *call) {
    EACH_PENDING(s, spinner)
        if (spinner->object->type == SPINLOCK) {
            *call = (struct call){
                .thread = spinner->object->owner, .verb = UNLOCK, .object = spinner->object};
            return true;
        }
    for (int draws = 0; draws < MOST_DRAWS; draws++) {
        draw_call(s, call);
        if (s->pending[call->thread] || !is_defined(s, call))
            continue;
        if (s->steps < FREE_STEPS ? !is_dull(s, call) || one_in(s, 8) : releases(s, call))
            return true;
    }
    return false;
}

void begin_sequence(struct sequence *s, const struct theme *theme, uint64_t seed) {
    *s = (struct sequence){.theme = theme, .seed = seed, .random = seed};
    for (const char *letter = theme->objects; *letter; letter++) {
        struct object *o = &s->objects[s->object_count++];
        choose_object(o, *letter, theme, &s->random);
        CHECK_EQ(init_object(o), 0);
    }
}

struct call *next_call(struct sequence *s) {
    struct call *call = &s->calls[s->steps];
    if (s->steps == MOST_STEPS || !choose_call(s, call))
        return NULL;
    if (call->verb == SIGNAL || call->verb == BROADCAST) {
        EACH_PENDING(s, other)
            if (other->object == call->object)
                other->signalled = true;
    }
    if (call->lends) {
        call->mutex->owner = NOBODY;
        call->mutex->depth = 0;
    }
    s->steps++;
    return s->pending[call->thread] = call;
}

/* ---- Keeping track of the holders ---- */

static void note_return(struct sequence *s, int thread, int result) {
    const struct call *call = s->pending[thread];
    if (result == NO_RETURN || !call)
        return;
    s->pending[thread] = NULL;
    if (result != 0 || call->passes)
        return;
    struct object *o = call->lends ? call->mutex : call->object;
    if (call->verb == LOCK || call->lends) {
        o->owner = thread;
        o->depth++;
    } else if (call->verb == READ) {
        o->reads[thread]++;
    } else if (call->verb == UNLOCK && o->reads[thread]) {
        o->reads[thread]--;
    } else if (call->verb == UNLOCK && --o->depth == 0) {
        o->owner = NOBODY;
    }
}

void note_outcome(struct sequence *s, const struct outcome *outcome) {
    /* The step's own call goes first: the others follow from it. */
    const int first = s->calls[s->steps - 1].thread;
    for (int i = 0; i < THREADS; i++)
        note_return(s, (first + i) % THREADS, outcome->results[(first + i) % THREADS]);
}
