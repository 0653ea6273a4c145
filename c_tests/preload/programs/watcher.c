/* watcher private|shared: waits on an empty semaphore, again and again, and says whether it ever
 * yielded. glibc never does. On one core, yielding is the only way to wait awake. */
#include "harness.h"

#include <linux/seccomp.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>

static volatile sig_atomic_t has_yielded;

static void note_yield(int signal) { (void)signal, has_yielded = 1; }

int main(int argc, char **argv) {
    cpu_set_t one = {0};
    sem_t empty;
    CPU_SET(sched_getcpu(), &one);
    CHECK(argc == 2 && sched_setaffinity(0, sizeof one, &one) == 0);
    CHECK(sem_init(&empty, strcmp(argv[1], "shared") == 0, 0) == 0);
    signal(SIGSYS, note_yield);
    filter_calls((int[]){SYS_sched_yield}, 1, SECCOMP_RET_TRAP, SECCOMP_RET_ALLOW);
    for (int i = 0; i < 2000 && !has_yielded; i++) {
        const struct timespec deadline = deadline_in_us(CLOCK_MONOTONIC, 20);
        CHECK(sem_clockwait(&empty, CLOCK_MONOTONIC, &deadline) == -1);
    }
    puts(has_yielded ? "awake" : "asleep");
    return 0;
}
