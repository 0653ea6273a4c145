/* A futex lock for `mylib explore --lock`, with the fault that FAULT names. */
#include <errno.h>
#include <linux/futex.h>
#include <mylib/plugin.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { NONE, TESTS_THEN_SETS, FORGETS_SLEEPERS, NEVER_RELEASES, TRY_WAITS, TRY_REFUSES, TRY_LIES };
enum { FREE, HELD, CONTENDED };

void mylib_plugin_lock(void *bytes) {
    atomic_int *state = bytes;
    if (FAULT == TESTS_THEN_SETS || FAULT == NEVER_RELEASES) {
        for (unsigned spins = 0; *state != FREE; spins++) {}
        if (FAULT == TESTS_THEN_SETS || atomic_exchange(state, HELD) == FREE)
            *state = HELD;
        else
            mylib_plugin_lock(bytes);
    } else if (!atomic_compare_exchange_strong(state, &(int){FREE}, HELD)) {
        while (atomic_exchange(state, CONTENDED) != FREE) {
            syscall(SYS_futex, state, FUTEX_WAIT_PRIVATE, CONTENDED, 0);
            if (FAULT == FORGETS_SLEEPERS && atomic_compare_exchange_strong(state, &(int){FREE}, HELD))
                return;
        }
    }
}

void mylib_plugin_unlock(void *bytes) {
    if (FAULT != NEVER_RELEASES && atomic_exchange((atomic_int *)bytes, FREE) == CONTENDED)
        syscall(SYS_futex, bytes, FUTEX_WAKE_PRIVATE, 1);
}

int mylib_plugin_trylock(void *bytes) {
    atomic_int *state = bytes;
    if (FAULT == TRY_WAITS && *state == FREE)
        return mylib_plugin_lock(bytes), 0;
    if (FAULT != TRY_REFUSES && atomic_compare_exchange_strong(state, &(int){FREE}, HELD))
        return 0;
    return FAULT == TRY_LIES ? -1 : EBUSY;
}
