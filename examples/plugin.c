/* A ticket lock as a plug-in. Copy it, change it, and see what a real program makes of it:
 *
 *     cc -O2 -shared -fPIC $(pkg-config --cflags mylib) plugin.c -o plugin.so
 *     mylib compare --with adaptive,./plugin.so -- ./program
 */
#include <errno.h>
#include <mylib/plugin.h>
#include <sched.h>
#include <stdatomic.h>

/* All zeros has to mean unlocked. */
struct ticket_lock {
    atomic_uint next, serving;
};

_Static_assert(sizeof(struct ticket_lock) <= MYLIB_PLUGIN_SIZE, "the lock must fit");

void mylib_plugin_lock(void *bytes) {
    struct ticket_lock *lock = bytes;
    const unsigned ticket = atomic_fetch_add(&lock->next, 1);
    while (atomic_load(&lock->serving) != ticket)
        sched_yield(); /* The thread whose turn it is may need this core. */
}

void mylib_plugin_unlock(void *bytes) {
    struct ticket_lock *lock = bytes;
    atomic_fetch_add(&lock->serving, 1);
}

int mylib_plugin_trylock(void *bytes) {
    struct ticket_lock *lock = bytes;
    unsigned ticket = atomic_load(&lock->serving);
    return atomic_compare_exchange_strong(&lock->next, &ticket, ticket + 1) ? 0 : EBUSY;
}
