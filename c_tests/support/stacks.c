/* Shows where the threads of a stalled process are. */
#include "harness.h"

#include <dirent.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* With another C library, only gdb shows stacks. */
#ifdef __GLIBC__
#include <execinfo.h>
#else
#define backtrace(frames, most) ((void)(frames))
#define backtrace_symbols_fd(frames, count, file) ((void)(frames))
#endif

#define STACK_REQUEST (SIGRTMAX - 1)

enum {
    MAX_FRAMES = 32,
    /* Time for one thread to answer, so that the stacks do not interleave. */
    ANSWER_US = 20000,
};

static void print_own_stack(int signal) {
    (void)signal;
    void *frames[MAX_FRAMES];
    backtrace_symbols_fd(frames, backtrace(frames, MAX_FRAMES), STDERR_FILENO);
}

void answer_stack_requests(void) {
    /* The first backtrace loads the unwinder, which a signal handler must not do. */
    void *frame;
    backtrace(&frame, 1);
    signal(STACK_REQUEST, print_own_stack);
    /* Under Yama, gdb may otherwise attach only to its own descendants. */
    prctl(PR_SET_PTRACER, getppid());
}

static bool print_with_gdb(pid_t process) {
    char command[256];
    snprintf(command, sizeof command,
             "unset LD_PRELOAD; timeout 60 gdb -nx -batch -p %d -ex 'thread apply all bt %d'"
             " 2>/dev/null | grep -E '^(Thread |#)' >&2",
             process, MAX_FRAMES);
    return system(command) == 0;
}

void print_stacks(pid_t process) {
    if (print_with_gdb(process))
        return;
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task", process);
    DIR *tasks = opendir(path);
    if (!tasks)
        return;
    for (struct dirent *task; (task = readdir(tasks));) {
        pid_t thread = atoi(task->d_name);
        if (thread == 0)
            continue;
        fprintf(stderr, "Thread %d:\n", thread);
        syscall(SYS_tgkill, process, thread, STACK_REQUEST);
        sleep_us(ANSWER_US);
    }
    closedir(tasks);
}
