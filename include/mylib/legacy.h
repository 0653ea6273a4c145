/* <mylib.h>, with the other spellings that programs in the textbook's style use.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Two groups of names have no prefix. To keep them for yourself, first define
 * MYLIB_LEGACY_NO_BARRIER_NODE or MYLIB_LEGACY_NO_QUEUE_LOCKS. */
#ifndef MYLIB_LEGACY_H
#define MYLIB_LEGACY_H

/* By its path, because many of these programs have a mylib.h of their own. */
#include "../mylib.h"

/* The library exports none of these names, and a call leaves no symbol behind. */
#ifdef __GNUC__
#define MYLIB_ALIAS_ static __inline__ __attribute__((__always_inline__, __unused__))
#else
#define MYLIB_ALIAS_ static inline
#endif

/* ---- Types ---- */

typedef mylog_logbarrier_t mylob_logbarrier_t;
typedef mylog_logbarrier_t mylib_logbarrier_t;
typedef mylib_barrier_node_t mylib_barrier_t_internal;

#ifndef MYLIB_LEGACY_NO_BARRIER_NODE
/* Only a macro can give a struct a second tag. */
#define barrier_node mylib_barrier_node
#endif

/* ---- The rwlock ---- */

MYLIB_ALIAS_ void mylib_rwlock_rdlock(mylib_rwlock_t *l) { mylib_rwlock_rlock(l); }
MYLIB_ALIAS_ void mylib_rwlock_wrlock(mylib_rwlock_t *l) { mylib_rwlock_wlock(l); }
MYLIB_ALIAS_ void mylib_rwlock_runlock(mylib_rwlock_t *l) { mylib_rwlock_unlock(l); }
MYLIB_ALIAS_ void mylib_rwlock_wunlock(mylib_rwlock_t *l) { mylib_rwlock_unlock(l); }

/* ---- The barriers ----
 *
 * Both initialisers and both destructors take either kind of barrier, and optionally a thread
 * count. That is evaluated and ignored: a barrier learns its count from each wait. */

MYLIB_ALIAS_ void mylib_barrier_wait(mylib_barrier_t *b, int n) { mylib_barrier(b, n); }
MYLIB_ALIAS_ void mylib_barrier_init(mylib_barrier_t *b) { mylib_init_barrier(b); }
MYLIB_ALIAS_ void mylib_destroy_barrier(mylib_barrier_t *b) { mylib_barrier_destroy(b); }

#ifdef __cplusplus
extern "C++" {
template <typename B> inline void mylib_init_barrier(B *b, long) { mylib_init_barrier(b); }
template <typename B> inline void mylib_barrier_init(B *b, long = 0) { mylib_init_barrier(b); }
template <typename B> inline void mylib_barrier_destroy(B *b, long) { mylib_barrier_destroy(b); }
template <typename B> inline void mylib_destroy_barrier(B *b, long = 0) { mylib_barrier_destroy(b); }
}
#else
#define MYLIB_COUNT_IGNORED_(function, b, count, ...)                                              \
    ((void)(count), (function)(MYLIB_EITHER_BARRIER_(b)))
#undef mylib_init_barrier
#undef mylib_barrier_destroy
#define mylib_init_barrier(...) MYLIB_COUNT_IGNORED_(mylib_init_barrier, __VA_ARGS__, 0, 0)
#define mylib_barrier_init(...) mylib_init_barrier(__VA_ARGS__)
#define mylib_barrier_destroy(...) MYLIB_COUNT_IGNORED_(mylib_barrier_destroy, __VA_ARGS__, 0, 0)
#define mylib_destroy_barrier(...) mylib_barrier_destroy(__VA_ARGS__)
#endif

/* ---- The queue locks ---- */

#ifndef MYLIB_LEGACY_NO_QUEUE_LOCKS
MYLIB_ALIAS_ void ticket_init(mylib_ticket_t *l) { mylib_ticket_init(l); }
MYLIB_ALIAS_ void ticket_lock(mylib_ticket_t *l) { mylib_ticket_lock(l); }
MYLIB_ALIAS_ void ticket_unlock(mylib_ticket_t *l) { mylib_ticket_unlock(l); }

MYLIB_ALIAS_ void mcs_init(mylib_mcs_t *l) { mylib_mcs_init(l); }
MYLIB_ALIAS_ void mcs_lock(mylib_mcs_t *l, mylib_mcs_node_t *node) { mylib_mcs_lock(l, node); }
MYLIB_ALIAS_ void mcs_unlock(mylib_mcs_t *l, mylib_mcs_node_t *node) { mylib_mcs_unlock(l, node); }
#endif

#endif /* MYLIB_LEGACY_H */
