/* The objects that a test of MYLIB_CHECK works on, and steps to run on them in other threads.
 * A step's argument is an id or a count, made with `as_arg`. */
#ifndef SUBJECT_H
#define SUBJECT_H

#include "locks.h"

extern const struct lock_kind *kind;
extern void *lock;
extern mylib_barrier_t barrier;
extern mylog_logbarrier_t tree;
/* The count that `wait_at_tree` passes. */
extern int tree_threads;

/* Makes `lock` a new lock of that kind. */
void choose(int kind_index);

static inline void *as_arg(int number) { return (void *)(intptr_t)number; }
void take(void *id);
void release(void *id);
void take_and_release(void *id);
void take_read(void *unused);
void wait_at_barrier(void *count);
void wait_at_tree(void *id);

/* An address as messages spell it, valid until the next call. */
const char *address_of(const void *object);

#endif
