/* `soak SECONDS SEED`: supervises a process that plays rounds SEED, SEED + 1, and so on. */
#include "soak.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    /* A round lasts well under a second on an idle machine. */
    DEFAULT_STALL_S = 60,
    REPORT_PERIOD_S = 30,
    POLL_US = 20000,
    US_PER_S = 1000000,
};

struct progress *progress;

static struct timespec seconds_from_now(uint64_t seconds) {
    return deadline_in_us(CLOCK_MONOTONIC, (int64_t)seconds * US_PER_S);
}

/* All rounds share one process, so that whatever leaks or drifts in the library adds up. */
static void play_until(void *end) {
    for (;; progress->seed++) {
        progress->steps += play_round(progress->seed);
        progress->rounds++;
        if (has_passed(CLOCK_MONOTONIC, *(struct timespec *)end))
            return;
    }
}

static void report_progress(void) {
    printf("  %ld %s, %ld %s\n", progress->rounds, ROUNDS_NAME, progress->steps, STEPS_NAME);
}

static void report_failure(const char *what) {
    fprintf(stderr, "%s at SOAK_SEED=%" PRIu64 ": %s\n", what, progress->seed,
            progress->description);
}

static void end_stalled(pid_t player) {
    report_failure("stalled");
    print_stacks(player);
    if (progress->forked_child) {
        fprintf(stderr, "Its forked child:\n");
        print_stacks(progress->forked_child);
    }
    kill(player, SIGKILL);
    waitpid(player, NULL, 0);
}

static bool supervise(pid_t player, uint64_t stall_s) {
    struct timespec stall = seconds_from_now(stall_s), report = seconds_from_now(REPORT_PERIOD_S);
    long rounds_seen = 0;
    int status;
    while (waitpid(player, &status, WNOHANG) != player) {
        if (progress->rounds != rounds_seen) {
            rounds_seen = progress->rounds;
            stall = seconds_from_now(stall_s);
        } else if (has_passed(CLOCK_MONOTONIC, stall)) {
            end_stalled(player);
            return false;
        }
        if (has_passed(CLOCK_MONOTONIC, report)) {
            report_progress();
            report = seconds_from_now(REPORT_PERIOD_S);
        }
        sleep_us(POLL_US);
    }
    if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIPPED)
        exit(EXIT_SKIPPED);
    if (status != 0)
        report_failure(WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "failed");
    return status == 0;
}

static uint64_t number(const char *name, const char *text) {
    char *end;
    errno = 0;
    uint64_t value = strtoull(text, &end, 10);
    if (*text < '0' || *text > '9' || *end || errno) {
        fprintf(stderr, "soak: %s is \"%s\", not a whole number\n", name, text);
        exit(2);
    }
    return value;
}

int main(int argc, char **argv) {
    if (argc != 3) {
        fprintf(stderr, "usage: %s SECONDS SEED\n", argv[0]);
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    progress =
        mmap(NULL, sizeof *progress, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(progress != MAP_FAILED);
    struct timespec end = seconds_from_now(number("SECONDS", argv[1]));
    progress->seed = number("SEED", argv[2]);
    const char *timeout = getenv("TEST_TIMEOUT");
    uint64_t stall_s = timeout ? number("TEST_TIMEOUT", timeout) : DEFAULT_STALL_S;

    answer_stack_requests();
    bool passed = supervise(spawn_process(play_until, &end), stall_s);
    report_progress();
    return !passed;
}
