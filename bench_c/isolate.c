/* Gives each run a process of its own, so that a lock that hangs or crashes costs only that run. */
#include "bench.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* A fixed count of episodes has no length to go by, so allow each thread 100 us for each. */
enum { THREAD_EPISODES_PER_MS = 10 };
enum { DEFAULT_TIMEOUT_MS = 5000, FIXED_WORK_TIMEOUT_MS = 120000 };

pid_t fork_dependant(void) {
    pid_t parent = getpid();
    fflush(NULL);
    pid_t child = fork();
    if (child < 0)
        die("cannot fork: %s", strerror(errno));
    if (child == 0 && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent))
        _exit(2);
    return child;
}

static int end_child(pid_t child) {
    int status = 0;
    kill(child, SIGKILL);
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    return status;
}

static pid_t start_neighbour(int core) {
    pid_t child = fork_dependant();
    if (child == 0) {
        move_to_core(core, true);
        for (;;)
            __asm__ volatile("");
    }
    return child;
}

static struct sample await_sample(int pipe, int limit_ms) {
    struct pollfd ready = {.fd = pipe, .events = POLLIN};
    struct sample sample;
    int count;
    while ((count = poll(&ready, 1, limit_ms)) < 0 && errno == EINTR)
        continue;
    if (count <= 0)
        return (struct sample){.outcome = HUNG};
    if (read(pipe, &sample, sizeof sample) != sizeof sample)
        return (struct sample){.outcome = FAILED};
    return sample;
}

int report_sample(struct sample sample, int reply_to) {
    return write(reply_to, &sample, sizeof sample) != sizeof sample;
}

struct sample measure_isolated(const struct row *row, const struct contender *contender, int run_ms,
                               const struct options *options) {
    pid_t *neighbours = resize(NULL, row->neighbours + 1, sizeof *neighbours);
    for (int i = 0; i < row->neighbours; i++)
        neighbours[i] = start_neighbour(i);

    int ends[2];
    if (pipe(ends) != 0)
        die("cannot make a pipe: %s", strerror(errno));
    pid_t child = fork_dependant();
    if (child == 0) {
        /* Every contender of such a row, so that they all start alike. */
        if (contender->kind == SHAPE || row->one_core)
            restart_for_run(row, contender, run_ms, options->preload, ends[1]);
        _exit(report_sample(contender->measure ? contender->measure(row, contender, options->preload)
                                               : measure(row, contender, run_ms),
                            ends[1]));
    }
    close(ends[1]);
    int episodes_ms = (int)((int64_t)row->episodes * row->threads / THREAD_EPISODES_PER_MS);
    int timeout_ms = options->timeout_ms ? options->timeout_ms
                     : contender->measure ? FIXED_WORK_TIMEOUT_MS
                                          : DEFAULT_TIMEOUT_MS;
    struct sample sample = await_sample(ends[0], 2 * run_ms + episodes_ms + timeout_ms);
    close(ends[0]);

    for (int i = 0; i < row->neighbours; i++)
        end_child(neighbours[i]);
    free(neighbours);
    int status = end_child(child);
    if (sample.outcome == FAILED && WIFSIGNALED(status))
        fprintf(stderr, "bench: %s's %s: %s\n", contender->library, contender->family,
                strsignal(WTERMSIG(status)));
    return sample;
}
