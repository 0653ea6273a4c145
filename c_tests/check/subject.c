#include "subject.h"

#include <stdio.h>

const struct lock_kind *kind;
void *lock;
mylib_barrier_t barrier;
mylog_logbarrier_t tree;
int tree_threads;

void choose(int kind_index) {
    kind = &lock_kinds[kind_index];
    lock = kind->create();
    CHECK(lock);
}

void take(void *id) { kind->lock(lock, (int)(intptr_t)id); }
void release(void *id) { kind->unlock(lock, (int)(intptr_t)id); }
void take_and_release(void *id) { take(id), release(id); }
void take_read(void *unused) { (void)unused, mylib_rwlock_rlock(lock); }
void wait_at_barrier(void *count) { mylib_barrier(&barrier, (int)(intptr_t)count); }
void wait_at_tree(void *id) { mylib_logbarrier(tree, tree_threads, (int)(intptr_t)id); }

const char *address_of(const void *object) {
    static char text[32];
    snprintf(text, sizeof text, "%p", object);
    return text;
}
