/* The main function of a suite: runs each test in a child process, under a watchdog. */
#include "harness.h"

#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Far above any test's time on an idle machine: no test may depend on being fast. */
enum { DEFAULT_TIMEOUT_S = 60 };

enum verdict { PASSED, FAILED, SKIPPED, VERDICTS };

struct test {
    void (*body)(int);
    int n;
    char *name;
    struct test *next;
};

static struct test *tests, **end_of_tests = &tests;

void add_test(void (*body)(int), int n, const char *name, ...) {
    struct test *test = malloc(sizeof *test);
    CHECK(test);
    *test = (struct test){.body = body, .n = n};
    va_list args;
    va_start(args, name);
    CHECK(vasprintf(&test->name, name, args) >= 0);
    va_end(args);
    *end_of_tests = test;
    end_of_tests = &test->next;
}

static sigset_t child_exits;

static void run_in_child(void *arg) {
    const struct test *test = arg;
    sigprocmask(SIG_UNBLOCK, &child_exits, NULL);
    test->body(test->n);
}

static enum verdict run(struct test *test, int timeout_s) {
    pid_t child = spawn_process(run_in_child, test);
    struct timespec deadline = deadline_in_us(CLOCK_MONOTONIC, timeout_s * INT64_C(1000000));
    int status;
    while (waitpid(child, &status, WNOHANG) != child) {
        if (has_passed(CLOCK_MONOTONIC, deadline)) {
            fprintf(stderr, "%s: still running after %d s\n", test->name, timeout_s);
            print_stacks(child);
            kill(child, SIGKILL);
            waitpid(child, NULL, 0);
            return FAILED;
        }
        sigtimedwait(&child_exits, NULL, &(struct timespec){.tv_sec = 1});
    }
    if (WIFSIGNALED(status))
        fprintf(stderr, "%s: %s\n", test->name, strsignal(WTERMSIG(status)));
    if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIPPED)
        return SKIPPED;
    return status == 0 ? PASSED : FAILED;
}

static bool is_chosen(const struct test *test, char **words) {
    if (!*words)
        return true;
    for (; *words; words++)
        if (strstr(test->name, *words))
            return true;
    return false;
}

int main(int argc, char **argv) {
    static const char *const labels[VERDICTS] = {"ok", "FAILED", "skipped"};
    bool verbose = argc > 1 && strcmp(argv[1], "-v") == 0;
    const char *timeout = getenv("TEST_TIMEOUT");
    int timeout_s = timeout ? atoi(timeout) : DEFAULT_TIMEOUT_S;
    if (timeout_s < 1)
        FAIL("TEST_TIMEOUT is \"%s\", not a number of seconds", timeout);

    answer_stack_requests();
    sigemptyset(&child_exits);
    sigaddset(&child_exits, SIGCHLD);
    sigprocmask(SIG_BLOCK, &child_exits, NULL);

    setvbuf(stdout, NULL, _IOLBF, 0);
    int counts[VERDICTS] = {0};
    for (struct test *test = tests; test; test = test->next) {
        if (!is_chosen(test, argv + 1 + verbose))
            continue;
        int64_t start = now_ns(CLOCK_MONOTONIC);
        enum verdict verdict = run(test, timeout_s);
        counts[verdict]++;
        if (verbose || verdict != PASSED)
            printf("%s: %s (%.2f s)\n", labels[verdict], test->name,
                   (double)(now_ns(CLOCK_MONOTONIC) - start) / 1e9);
    }
    if (counts[PASSED] + counts[FAILED] + counts[SKIPPED] == 0)
        FAIL("no test was chosen");
    printf("%d passed, %d failed\n", counts[PASSED], counts[FAILED]);
    return counts[FAILED] > 0;
}
