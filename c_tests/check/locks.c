#include "locks.h"

#include <stdlib.h>

struct mcs {
    mylib_mcs_t lock;
    mylib_mcs_node_t nodes[MOST_IDS];
};

static void *zeroed(void) { return calloc(1, sizeof(struct mcs)); }

#define ALLOCATED(name, take, try_take, ...)                                                       \
    static void name##_destroy(void *l) { mylib_##name##_destroy(l), free(l); }                    \
    static void name##_init(void *l) { mylib_##name##_init(l); }                                   \
    static void name##_lock(void *l, int id) { (void)id, mylib_##name##_##take(__VA_ARGS__); }     \
    static void name##_unlock(void *l, int id) { (void)id, mylib_##name##_unlock(__VA_ARGS__); }   \
    static int name##_try(void *l, int id) {                                                       \
        return (void)id, mylib_##name##_##try_take(__VA_ARGS__);                                   \
    }
ALLOCATED(rwlock, wlock, trywlock, l)
ALLOCATED(mutex, lock, trylock, l)
ALLOCATED(ticket, lock, trylock, l)
ALLOCATED(mcs, lock, trylock, l, &((struct mcs *)l)->nodes[id])

static int rwlock_timed(void *l, const struct timespec *t) { return mylib_rwlock_timedwlock(l, t); }
static int mutex_timed(void *l, const struct timespec *t) { return mylib_mutex_timedlock(l, t); }

#define CLASSIC(name, ids)                                                                         \
    enum { name##_ids = ids };                                                                     \
    static void *name##_create(void) { return mylib_##name##_create(ids); }                        \
    static void name##_destroy(void *l) { mylib_##name##_destroy(l); }                             \
    static void name##_lock(void *l, int id) { mylib_##name##_lock(l, id); }                       \
    static void name##_unlock(void *l, int id) { mylib_##name##_unlock(l, id); }
CLASSIC(peterson, 2)
CLASSIC(kessels, 2)
CLASSIC(bakery, 8)
CLASSIC(anderson, 8)
CLASSIC(graunke_thakkar, 8)
CLASSIC(tournament, 8)

#define ROW(name, take, ids, create, ...)                                                          \
    {"mylib_" #name "_" #take, "mylib_" #name "_unlock", ids,        create,                       \
     name##_destroy,           name##_lock,              name##_unlock, __VA_ARGS__}
#define ALLOCATED_ROW(name, take, timed)                                                           \
    ROW(name, take, MOST_IDS, zeroed, name##_init, name##_try, timed)
#define CLASSIC_ROW(name) ROW(name, lock, name##_ids, name##_create, NULL, NULL, NULL)

const struct lock_kind lock_kinds[LOCK_KINDS] = {
    ALLOCATED_ROW(rwlock, wlock, rwlock_timed),
    ALLOCATED_ROW(mutex, lock, mutex_timed),
    ALLOCATED_ROW(ticket, lock, NULL),
    ALLOCATED_ROW(mcs, lock, NULL),
    CLASSIC_ROW(peterson),
    CLASSIC_ROW(kessels),
    CLASSIC_ROW(bakery),
    CLASSIC_ROW(anderson),
    CLASSIC_ROW(graunke_thakkar),
    CLASSIC_ROW(tournament),
};
