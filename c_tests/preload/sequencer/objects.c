/* The objects of a sequence, with random attributes. */
#include "sequencer.h"

#include <string.h>
#include <threads.h>

/* Few objects, so that the threads meet at them. */
static const struct theme themes[] = {
    {"mutexes", "mm", 0, false, 6},
    {"conditions", "mcc", 0, false, 6},
    /* Often one of the two stays with glibc, and the other does not. */
    {"process-shared", "mc", 0, false, 1},
    {"rwlocks", "r", 0, false, 6},
    {"barriers", "bbs", 0, false, 6},
    {"c11", "mc", 100, false, 6},
    {"mixed", "mc", 50, true, 6},
    {"everything", "mmcrrbs", 20, false, 6},
};

const struct theme *find_theme(const char *name) {
    for (int i = 0; i < COUNT_OF(themes); i++)
        if (strcmp(themes[i].name, name) == 0)
            return &themes[i];
    return NULL;
}

void print_theme_names(FILE *file) {
    for (int i = 0; i < COUNT_OF(themes); i++)
        fprintf(file, "%s%c", themes[i].name, i + 1 < COUNT_OF(themes) ? ' ' : '\n');
}

static void choose_mutex(struct object *o, uint64_t *random) {
    static const int kinds[] = {PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE,
                                PTHREAD_MUTEX_ERRORCHECK, PTHREAD_MUTEX_ADAPTIVE_NP};
    if (o->origin != NO_ATTRIBUTES)
        o->kind = kinds[random_below(random, o->origin == C11 ? 2 : COUNT_OF(kinds))];
    if (o->origin != ATTRIBUTES)
        return;
    uint32_t protocol = random_below(random, 12);
    o->protocol = protocol == 0  ? PTHREAD_PRIO_PROTECT
                  : protocol < 4 ? PTHREAD_PRIO_INHERIT
                                 : PTHREAD_PRIO_NONE;
    o->robust = o->protocol != PTHREAD_PRIO_PROTECT && random_below(random, 6) == 0;
}

void choose_object(struct object *o, char letter, const struct theme *theme, uint64_t *random) {
    static const char letters[] = "mcrbs";
    static const enum origin origins[] = {STATIC, NO_ATTRIBUTES, ATTRIBUTES, ATTRIBUTES, ATTRIBUTES};
    static const int rwlock_kinds[] = {PTHREAD_RWLOCK_PREFER_READER_NP,
                                       PTHREAD_RWLOCK_PREFER_WRITER_NP,
                                       PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP};
    *o = (struct object){.type = strchr(letters, letter) - letters, .owner = NOBODY};
    o->origin = origins[random_below(random, COUNT_OF(origins))];
    if (o->type <= COND && (int)random_below(random, 100) < theme->c11_percent)
        o->origin = C11;
    if (o->type >= BARRIER && o->origin == STATIC)
        o->origin = NO_ATTRIBUTES;
    o->shared = o->origin == ATTRIBUTES && random_below(random, theme->one_shared_in) == 0;

    if (o->type == MUTEX)
        choose_mutex(o, random);
    else if (o->type == COND && o->origin == ATTRIBUTES)
        o->kind = random_below(random, 2) ? CLOCK_MONOTONIC : CLOCK_REALTIME;
    else if (o->type == RWLOCK && o->origin == ATTRIBUTES)
        o->kind = rwlock_kinds[random_below(random, COUNT_OF(rwlock_kinds))];
    else if (o->type == RWLOCK && o->origin == STATIC)
        o->kind = rwlock_kinds[2 * random_below(random, 2)];
    else if (o->type == BARRIER)
        o->kind = 1 + random_below(random, THREADS - 1);
}

static int sharing(const struct object *o) {
    return o->shared ? PTHREAD_PROCESS_SHARED : PTHREAD_PROCESS_PRIVATE;
}

static int init_mutex(struct object *o) {
    static const pthread_mutex_t initialisers[] = {
        [PTHREAD_MUTEX_NORMAL] = PTHREAD_MUTEX_INITIALIZER,
        [PTHREAD_MUTEX_RECURSIVE] = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP,
        [PTHREAD_MUTEX_ERRORCHECK] = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP,
        [PTHREAD_MUTEX_ADAPTIVE_NP] = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP};
    if (o->origin == STATIC) {
        o->mutex = initialisers[o->kind];
        return 0;
    }
    if (o->origin == C11)
        return mtx_init((mtx_t *)&o->mutex,
                        mtx_timed | (o->kind == PTHREAD_MUTEX_RECURSIVE ? mtx_recursive : 0));
    pthread_mutexattr_t attributes;
    CHECK_EQ(pthread_mutexattr_init(&attributes), 0);
    CHECK_EQ(pthread_mutexattr_settype(&attributes, o->kind), 0);
    CHECK_EQ(pthread_mutexattr_setprotocol(&attributes, o->protocol), 0);
    CHECK_EQ(pthread_mutexattr_setpshared(&attributes, sharing(o)), 0);
    if (o->robust)
        CHECK_EQ(pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST), 0);
    return pthread_mutex_init(&o->mutex, o->origin == ATTRIBUTES ? &attributes : NULL);
}

static int init_cond(struct object *o) {
    if (o->origin == STATIC) {
        o->cond = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
        return 0;
    }
    if (o->origin == C11)
        return cnd_init((cnd_t *)&o->cond);
    pthread_condattr_t attributes;
    CHECK_EQ(pthread_condattr_init(&attributes), 0);
    CHECK_EQ(pthread_condattr_setclock(&attributes, o->kind), 0);
    CHECK_EQ(pthread_condattr_setpshared(&attributes, sharing(o)), 0);
    return pthread_cond_init(&o->cond, o->origin == ATTRIBUTES ? &attributes : NULL);
}

static int init_rwlock(struct object *o) {
    static const pthread_rwlock_t plain = PTHREAD_RWLOCK_INITIALIZER,
                                  for_writers = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    if (o->origin == STATIC) {
        o->rwlock = o->kind == PTHREAD_RWLOCK_PREFER_READER_NP ? plain : for_writers;
        return 0;
    }
    pthread_rwlockattr_t attributes;
    CHECK_EQ(pthread_rwlockattr_init(&attributes), 0);
    CHECK_EQ(pthread_rwlockattr_setkind_np(&attributes, o->kind), 0);
    CHECK_EQ(pthread_rwlockattr_setpshared(&attributes, sharing(o)), 0);
    return pthread_rwlock_init(&o->rwlock, o->origin == ATTRIBUTES ? &attributes : NULL);
}

static int init_barrier(struct object *o) {
    pthread_barrierattr_t attributes;
    CHECK_EQ(pthread_barrierattr_init(&attributes), 0);
    CHECK_EQ(pthread_barrierattr_setpshared(&attributes, sharing(o)), 0);
    return pthread_barrier_init(&o->barrier, o->origin == ATTRIBUTES ? &attributes : NULL, o->kind);
}

int init_object(struct object *o) {
    /* An init call must not count on zeroed memory. */
    memset(&o->mutex, 0xa5, offsetof(struct object, owner) - offsetof(struct object, mutex));
    switch (o->type) {
    case MUTEX: return init_mutex(o);
    case COND: return init_cond(o);
    case RWLOCK: return init_rwlock(o);
    case BARRIER: return init_barrier(o);
    default: return pthread_spin_init(&o->spinlock, sharing(o));
    }
}
