/* Every exclusive lock of the C API behind one interface. c_tests/detectors uses it too. */
#ifndef LOCKS_H
#define LOCKS_H

#include "harness.h"

#include <mylib.h>

enum { MOST_IDS = 300 };

struct lock_kind {
    const char *lock_name, *unlock_name;
    int most_ids;
    /* A lock that the caller allocates is all zeros from calloc, with no init call. */
    void *(*create)(void);
    void (*destroy)(void *l);
    /* `id` is a classic lock's thread id, and picks an MCS lock's node. */
    void (*lock)(void *l, int id);
    void (*unlock)(void *l, int id);
    /* The rest are null in a classic lock, and `timedlock` wherever there is none. */
    void (*init)(void *l);
    int (*trylock)(void *l, int id);
    int (*timedlock)(void *l, const struct timespec *deadline);
};

enum { RWLOCK, MUTEX, TICKET, MCS, FIRST_CLASSIC, LOCK_KINDS = FIRST_CLASSIC + 6 };
#define ALLOCATED_KINDS 0, 1, 2, 3
#define CLASSIC_KINDS 4, 5, 6, 7, 8, 9

extern const struct lock_kind lock_kinds[LOCK_KINDS];

#endif
