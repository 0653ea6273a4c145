/* A plug-in that sleeps, checks what the header promises it, and counts its calls. */
#include <errno.h>
#include <linux/futex.h>
#include <mylib/plugin.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REQUIRE(condition) ((condition) ? (void)0 : abort())

enum { FREE, HELD, HAS_SLEEPERS };

struct lock {
    atomic_int state;
    /* While it is held, these fill the rest of the bytes. */
    int32_t is_held;
    struct lock *self;
};

static atomic_long locks, tries, unlocks, destroys;

static void enter(struct lock *lock) {
    REQUIRE((uintptr_t)lock % 8 == 0 && !lock->is_held && !lock->self);
    lock->is_held = -1, lock->self = lock;
    errno = ENOTSOCK;
}

static int take(struct lock *lock) {
    return atomic_compare_exchange_strong(&lock->state, &(int){FREE}, HELD);
}

void mylib_plugin_lock(void *bytes) {
    struct lock *lock = bytes;
    locks++;
    if (!take(lock))
        while (atomic_exchange(&lock->state, HAS_SLEEPERS) != FREE)
            syscall(SYS_futex, &lock->state, FUTEX_WAIT_PRIVATE, HAS_SLEEPERS, NULL);
    enter(lock);
}

int mylib_plugin_trylock(void *lock) {
    tries++;
    return take(lock) ? (enter(lock), 0) : EBUSY;
}

void mylib_plugin_unlock(void *bytes) {
    struct lock *lock = bytes;
    unlocks++;
    REQUIRE(lock->is_held == -1 && lock->self == lock);
    lock->is_held = 0, lock->self = NULL;
    if (atomic_exchange(&lock->state, FREE) == HAS_SLEEPERS)
        syscall(SYS_futex, &lock->state, FUTEX_WAKE_PRIVATE, 1);
}

void mylib_plugin_destroy(void *bytes) {
    REQUIRE(!((struct lock *)bytes)->is_held);
    destroys++;
}

__attribute__((destructor)) static void report(void) {
    if (getenv("SHOW_COUNTS"))
        printf("%ld locks, %ld tries, %ld unlocks, %ld destroys\n", (long)locks, (long)tries, (long)unlocks,
               (long)destroys);
}
