/* Running part of a test in a child process. */
#include "harness.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

pid_t spawn_process(void (*body)(void *), void *arg) {
    fflush(NULL);
    pid_t child = fork();
    CHECK(child >= 0);
    if (child > 0)
        return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    body(arg);
    fflush(NULL);
    _exit(0);
}

static int status_of(pid_t child) {
    int status;
    while (waitpid(child, &status, 0) < 0)
        CHECK_EQ(errno, EINTR);
    return status;
}

void join_process(pid_t child) {
    int status = status_of(child);
    if (WIFSIGNALED(status))
        FAIL("a child process died: %s", strsignal(WTERMSIG(status)));
    CHECK_EQ(WEXITSTATUS(status), 0);
}

void become(const char *program, const char *argument) {
    const char *emulator = getenv("EMULATOR");
    if (emulator)
        execlp(emulator, emulator, program, argument, (char *)NULL);
    else
        execl(program, program, argument, (char *)NULL);
    FAIL("exec %s: %s", program, strerror(errno));
}

struct doomed {
    void (*body)(void *);
    void *arg;
    FILE *output;
};

static void run_doomed(void *arg) {
    const struct doomed *doomed = arg;
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    dup2(fileno(doomed->output), STDERR_FILENO);
    doomed->body(doomed->arg);
}

const char *expect_abort_at(const char *file, int line, void (*body)(void *), void *arg, ...) {
    static char said[4096];
    struct doomed doomed = {body, arg, tmpfile()};
    CHECK(doomed.output);
    int status = status_of(spawn_process(run_doomed, &doomed));
    rewind(doomed.output);
    said[fread(said, 1, sizeof said - 1, doomed.output)] = '\0';
    fclose(doomed.output);
    char *emulators_line = strstr(said, "qemu: uncaught target signal");
    if (emulators_line)
        *emulators_line = '\0';

    if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGABRT)
        fail_at(file, line, "expected an abort, got wait status %#x and: %s", status, said);
    va_list words;
    va_start(words, arg);
    for (const char *word; (word = va_arg(words, const char *));)
        if (!strstr(said, word))
            fail_at(file, line, "\"%s\" is missing from: %s", word, said);
    va_end(words);
    return said;
}
