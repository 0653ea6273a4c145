/* The system calls that the manual lists. */
#ifndef SANDBOX_H
#define SANDBOX_H

#include "harness.h"

#include <linux/seccomp.h>
#include <sys/syscall.h>

/* Any other call by this thread kills the process. On some machines the vDSO has to ask the kernel
 * for the time and the CPU's number. */
static inline void allow_only_futex(bool and_yield) {
    const int calls[] = {SYS_futex, SYS_exit_group, SYS_clock_gettime, SYS_getcpu, SYS_sched_yield};
    filter_calls(calls, and_yield ? 5 : 3, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS);
}

#endif
