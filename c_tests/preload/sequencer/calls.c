/* Makes the call that a struct call describes. */
#include "sequencer.h"

#include <errno.h>
#include <threads.h>

enum { SOON_US = 100, HOUR_S = 3600, NS_PER_S = 1000000000 };

struct deadline {
    clockid_t clock;
    struct timespec at;
};

bool is_patient(const struct call *call) {
    bool distant = call->limit == DISTANT || call->limit == END_OF_TIME;
    return call->limit == UNLIMITED || (distant && call->clock != BAD_CLOCK);
}

static struct deadline deadline_of(const struct call *call) {
    const clockid_t clocks[] = {
        [OWN_CLOCK] = call->object->type == COND ? call->object->kind : CLOCK_REALTIME,
        [REALTIME] = CLOCK_REALTIME,
        [MONOTONIC] = CLOCK_MONOTONIC,
        [BAD_CLOCK] = CLOCK_PROCESS_CPUTIME_ID};
    const clockid_t clock = clocks[call->clock];
    const struct timespec soon = deadline_in_us(clock, SOON_US);
    const struct timespec times[LIMITS] = {
        [DISTANT] = {soon.tv_sec + HOUR_S, 0},
        [END_OF_TIME] = {sizeof(time_t) == 8 ? (time_t)INT64_MAX : INT32_MAX, NS_PER_S - 1},
        [SOON] = soon,
        [PAST] = {0, 1},
        [BEFORE_EPOCH] = {-1, 0},
        [TOO_MANY_NS] = {soon.tv_sec + HOUR_S, NS_PER_S},
        [NEGATIVE_NS] = {0, -1},
        [ALL_NEGATIVE] = {-1, -1}};
    return (struct deadline){clock, times[call->limit]};
}

static int lock_mutex(const struct call *call, const struct deadline *by) {
    pthread_mutex_t *mutex = &call->object->mutex;
    if (call->limit == UNLIMITED)
        return call->c11 ? mtx_lock((mtx_t *)mutex) : pthread_mutex_lock(mutex);
    if (call->limit == TRY)
        return call->c11 ? mtx_trylock((mtx_t *)mutex) : pthread_mutex_trylock(mutex);
    if (call->clock != OWN_CLOCK)
        return pthread_mutex_clocklock(mutex, by->clock, &by->at);
    return call->c11 ? mtx_timedlock((mtx_t *)mutex, &by->at)
                     : pthread_mutex_timedlock(mutex, &by->at);
}

static int lock_rwlock(const struct call *call, const struct deadline *by) {
    pthread_rwlock_t *lock = &call->object->rwlock;
    const bool reads = call->verb == READ;
    if (call->limit == UNLIMITED)
        return (reads ? pthread_rwlock_rdlock : pthread_rwlock_wrlock)(lock);
    if (call->limit == TRY)
        return (reads ? pthread_rwlock_tryrdlock : pthread_rwlock_trywrlock)(lock);
    if (call->clock == OWN_CLOCK)
        return (reads ? pthread_rwlock_timedrdlock : pthread_rwlock_timedwrlock)(lock, &by->at);
    return (reads ? pthread_rwlock_clockrdlock : pthread_rwlock_clockwrlock)(lock, by->clock, &by->at);
}

static int wait_once(const struct call *call, const struct deadline *by) {
    pthread_cond_t *cond = &call->object->cond;
    pthread_mutex_t *mutex = &call->mutex->mutex;
    if (call->limit == UNLIMITED)
        return call->c11 ? cnd_wait((cnd_t *)cond, (mtx_t *)mutex) : pthread_cond_wait(cond, mutex);
    if (call->clock != OWN_CLOCK)
        return pthread_cond_clockwait(cond, mutex, by->clock, &by->at);
    return call->c11 ? cnd_timedwait((cnd_t *)cond, (mtx_t *)mutex, &by->at)
                     : pthread_cond_timedwait(cond, mutex, &by->at);
}

static int acquire(struct call *call, const struct deadline *by) {
    struct object *o = call->object;
    int result;
    switch (o->type) {
    case MUTEX: return lock_mutex(call, by);
    case RWLOCK: return lock_rwlock(call, by);
    case BARRIER: return pthread_barrier_wait(&o->barrier);
    case SPINLOCK: return (call->limit == TRY ? pthread_spin_trylock : pthread_spin_lock)(&o->spinlock);
    default:
        /* A spurious wake-up is allowed, so it must not show. */
        do
            result = wait_once(call, by);
        while (result == 0 && !call->signalled);
        return result;
    }
}

static int unlock(struct object *o, bool c11) {
    switch (o->type) {
    case MUTEX: return c11 ? mtx_unlock((mtx_t *)&o->mutex) : pthread_mutex_unlock(&o->mutex);
    case RWLOCK: return pthread_rwlock_unlock(&o->rwlock);
    default: return pthread_spin_unlock(&o->spinlock);
    }
}

static int destroy(struct object *o, bool c11) {
    switch (o->type) {
    case MUTEX: return c11 ? (mtx_destroy((mtx_t *)&o->mutex), 0) : pthread_mutex_destroy(&o->mutex);
    case COND: return c11 ? (cnd_destroy((cnd_t *)&o->cond), 0) : pthread_cond_destroy(&o->cond);
    case RWLOCK: return pthread_rwlock_destroy(&o->rwlock);
    case BARRIER: return pthread_barrier_destroy(&o->barrier);
    default: return pthread_spin_destroy(&o->spinlock);
    }
}

static int renew(const struct call *call) {
    int result = destroy(call->object, call->c11);
    return result == 0 && init_object(call->object) != 0 ? INIT_FAILED : result;
}

static int acquire_and_pass(struct call *call) {
    const struct deadline by = deadline_of(call);
    int result = acquire(call, &by);
    bool timed_out = result == (call->c11 ? thrd_timedout : ETIMEDOUT);
    if (timed_out && call->limit == SOON && !has_passed(by.clock, by.at))
        return TIMED_OUT_EARLY;
    if (result != 0 || !call->passes)
        return result;
    bool c11 = call->mutex ? call->mutex->origin == C11 : call->c11;
    return unlock(call->mutex ? call->mutex : call->object, c11) == 0 ? 0 : UNLOCK_FAILED;
}

int perform(struct call *call) {
    pthread_cond_t *cond = &call->object->cond;
    switch (call->verb) {
    case UNLOCK: return unlock(call->object, call->c11);
    case SIGNAL: return call->c11 ? cnd_signal((cnd_t *)cond) : pthread_cond_signal(cond);
    case BROADCAST: return call->c11 ? cnd_broadcast((cnd_t *)cond) : pthread_cond_broadcast(cond);
    case RENEW: return renew(call);
    default: return acquire_and_pass(call);
    }
}
