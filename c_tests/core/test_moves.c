/* A copy of a free lock is a new lock. */
#include "core.h"

static any_lock_t original, copy;
static mylib_mcs_node_t node, other_node;

/* Leaves the lock free, after a waiter has slept on it and a run of further use. */
static void wear_in(const struct kind *kind, any_lock_t *lock) {
    kind->lock(lock, &node);
    test_thread_t *waiter = spawn_visitor(rival_of(kind), lock);
    kind->unlock(lock, &node);
    join(waiter);
    visit(kind, lock);
}

static void check_works(const struct kind *kind, any_lock_t *lock) {
    CHECK(stranger_can_take(rival_of(kind), lock));
    wear_in(kind, lock);
    contend(rival_of(kind), lock, 3);
}

TEST_KINDS(a_free_lock_may_be_moved) {
    any_lock_t *old = map(sizeof *old);
    wear_in(kind, old);
    copy = *old;
    unmap(old, sizeof *old);
    check_works(kind, &copy);
}

TEST_KINDS(a_free_lock_may_be_moved_over_one_that_was_left_held) {
    wear_in(kind, &original);
    kind->lock(&copy, &other_node);
    copy = original;
    check_works(kind, &copy);
}

TEST_KINDS(holding_a_copy_does_not_hold_the_original) {
    wear_in(kind, &original);
    copy = original;
    kind->lock(&copy, &other_node);
    check_works(kind, &original);
    CHECK(!stranger_can_take(rival_of(kind), &copy));
    kind->unlock(&copy, &other_node);
    check_works(kind, &copy);
}

TEST_KINDS(holding_the_original_does_not_hold_a_copy) {
    wear_in(kind, &original);
    copy = original;
    kind->lock(&original, &other_node);
    visit(rival_of(kind), &copy);
    check_works(kind, &copy);
    CHECK(!stranger_can_take(rival_of(kind), &original));
    kind->unlock(&original, &other_node);
    check_works(kind, &original);
}

static void release(void *lock) { mylib_rwlock_unlock(lock); }

TEST_EACH(a_copy_is_new_although_one_thread_has_released_for_another, 0, 1) {
    any_lock_t *first = n ? &original : &copy, *second = n ? &copy : &original;
    kinds[HOT_READ].lock(&original, NULL);
    join(spawn(release, &original));
    copy = original;
    visit(&kinds[WRITE], first);
    mylib_rwlock_rlock(&second->rwlock);
    CHECK(!stranger_can_take(&kinds[WRITE], second));
    mylib_rwlock_unlock(&second->rwlock);
    check_works(&kinds[READ], second);
}
