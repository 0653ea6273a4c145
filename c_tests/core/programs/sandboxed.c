/* Enters a sandbox before the library's constructors run, and then waits in each way that one thread
 * can. With an argument, sched_yield is allowed too. */
#include "../sandbox.h"

#include <errno.h>
#include <mylib.h>
#include <unistd.h>

static void enter(int argc, char **argv, char **environment) {
    (void)argv, (void)environment;
    allow_only_futex(argc > 1);
}

__attribute__((used, section(".preinit_array"))) static void (*const first)(int, char **,
                                                                            char **) = enter;

static const struct timespec *shortly(void) {
    static struct timespec deadline;
    deadline = deadline_in_us(CLOCK_REALTIME, 2000);
    return &deadline;
}

int main(void) {
    static mylib_mutex_t mutex;
    static mylib_cond_t cond;
    static mylib_rwlock_t rwlock;
    mylib_mutex_lock(&mutex);
    CHECK_EQ(mylib_mutex_timedlock(&mutex, shortly()), ETIMEDOUT);
    CHECK_EQ(mylib_cond_timedwait(&cond, &mutex, shortly()), ETIMEDOUT);
    for (int i = 0; i < 50000; i++) {
        mylib_rwlock_rlock(&rwlock);
        mylib_rwlock_unlock(&rwlock);
    }
    mylib_rwlock_rlock(&rwlock);
    CHECK_EQ(mylib_rwlock_timedwlock(&rwlock, shortly()), ETIMEDOUT);
    _exit(0);
}
