/* The program under which `mylib explore --lock` puts a plug-in. It is compiled without
 * instrumentation, so its own counters change only between scheduling points. */
#include <errno.h>
#include <mylib/plugin.h>
#include <pthread.h>
#include <sched.h>
#include <unistd.h>

/* The exit statuses, which lock.rs turns into words. */
enum { NO_EXCLUSION = 101, FREE_LOCK_REFUSED, BAD_RESULT };

#pragma weak mylib_plugin_destroy

struct lock {
    _Alignas(8) unsigned char bytes[MYLIB_PLUGIN_SIZE];
    int holders, tries;
};

static struct lock lock_a, lock_b;

static void critical_section(struct lock *lock) {
    if (++lock->holders > 1)
        _exit(NO_EXCLUSION);
    /* A try that waited for this holder would never return. */
    do
        sched_yield();
    while (lock->tries);
    lock->holders--;
}

static void take(struct lock *lock) {
    mylib_plugin_lock(lock);
    critical_section(lock);
    mylib_plugin_unlock(lock);
}

static int try(struct lock *lock) {
    lock->tries++;
    const int result = mylib_plugin_trylock(lock);
    lock->tries--;
    if (result == 0) {
        critical_section(lock);
        mylib_plugin_unlock(lock);
    } else if (result != EBUSY) {
        _exit(BAD_RESULT);
    }
    return result;
}

static void *take_twice(void *unused) {
    take(&lock_a);
    take(&lock_a);
    take(&lock_b);
    return unused;
}

static void *try_and_take(void *unused) {
    try(&lock_a);
    take(&lock_a);
    return unused;
}

/* It releases them in the order in which it took them. */
static void *hold_two(void *unused) {
    try(&lock_a);
    mylib_plugin_lock(&lock_a);
    mylib_plugin_lock(&lock_b);
    critical_section(&lock_a);
    mylib_plugin_unlock(&lock_a);
    critical_section(&lock_b);
    mylib_plugin_unlock(&lock_b);
    return unused;
}

int main(void) {
    void *(*const routines[])(void *) = {take_twice, try_and_take, hold_two};
    pthread_t threads[3];
    for (int i = 0; i < 3; i++)
        pthread_create(&threads[i], NULL, routines[i], NULL);
    for (int i = 0; i < 3; i++)
        pthread_join(threads[i], NULL);
    if (try(&lock_a) != 0 || try(&lock_b) != 0)
        _exit(FREE_LOCK_REFUSED);
    if (mylib_plugin_destroy) {
        mylib_plugin_destroy(&lock_a);
        mylib_plugin_destroy(&lock_b);
    }
    return 0;
}
