/* The harness that the C suites share. Link with $(HARNESS), which supplies main:
 *
 *     TEST(a_free_lock_can_be_taken) { CHECK_EQ(mylib_mutex_trylock(&lock), 0); }
 *     TEST_EACH(threads_exclude_each_other, 1, 2, 7) { run_threads(n, worker, NULL); }
 *
 * Each test runs in a process of its own, under a watchdog that prints every thread's stack.
 * `PROGRAM [-v] [WORD...]` runs the tests whose names contain a WORD, and ends with the line
 * `N passed, N failed`. TEST_TIMEOUT is the watchdog's patience in seconds. */
#ifndef HARNESS_H
#define HARNESS_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

#define COUNT_OF(array) ((int)(sizeof(array) / sizeof *(array)))

/* ---- Declaring tests (runner.c) ---- */

/* Registers `body(n)` under a printf-style name. Call it from a constructor. */
void add_test(void (*body)(int n), int n, const char *name, ...)
    __attribute__((format(printf, 3, 4)));

#define TEST(name)                                                                                 \
    static void name(int);                                                                         \
    __attribute__((constructor)) static void add_##name(void) { add_test(name, 0, #name); }        \
    static void name(int no_parameter __attribute__((unused)))

/* One test for each of the listed ints, which the body sees as `n`. */
#define TEST_EACH(name, ...)                                                                       \
    static void name(int);                                                                         \
    __attribute__((constructor)) static void add_##name(void) {                                    \
        const int values[] = {__VA_ARGS__};                                                        \
        for (int i = 0; i < COUNT_OF(values); i++)                                                 \
            add_test(name, values[i], #name "/%d", values[i]);                                     \
    }                                                                                              \
    static void name(int n)

/* ---- Verdicts (check.c); any thread may give one, and it ends the process ---- */

enum { EXIT_SKIPPED = 77 };

void fail_at(const char *file, int line, const char *format, ...)
    __attribute__((noreturn, format(printf, 3, 4)));
void skip(const char *why) __attribute__((noreturn));
/* Skips the test if the variable EMULATOR names the program that runs this one. */
void skip_if_emulated(const char *why);
/* Skips the test if it runs on the test build, with MYLIB_TEST_CORES. */
void skip_if_cores_are_pretended(const char *why);
void skip_without_glibc(const char *why);

#define FAIL(...) fail_at(__FILE__, __LINE__, __VA_ARGS__)
#define CHECK(condition) ((condition) ? (void)0 : FAIL("not true: %s", #condition))
#define CHECK_EQ(actual, expected)                                                                 \
    do {                                                                                           \
        long long actual_ = (long long)(actual), expected_ = (long long)(expected);                \
        if (actual_ != expected_)                                                                  \
            FAIL("%s is %lld, not %s (%lld)", #actual, actual_, #expected, expected_);             \
    } while (0)

/* ---- Child processes (process.c) ---- */

/* Forks; the child runs `body(arg)` and exits with 0. It dies with the calling thread. */
pid_t spawn_process(void (*body)(void *), void *arg);
/* Waits for the child, and fails unless it exited with 0. */
void join_process(pid_t child);
/* Executes a program of this architecture, under EMULATOR if there is one. `argument` may be NULL. */
void become(const char *program, const char *argument) __attribute__((noreturn));
/* Fails unless `body(arg)`, run in a child, aborts after printing each of the strings on stderr.
 * Gives all that the child printed, valid until the next call. */
#define EXPECT_ABORT(body, arg, ...)                                                               \
    expect_abort_at(__FILE__, __LINE__, body, arg, __VA_ARGS__, (const char *)0)
const char *expect_abort_at(const char *file, int line, void (*body)(void *), void *arg, ...);

/* ---- Sandboxes (filter.c) ---- */

/* Gives the calling thread, and what it starts, one seccomp verdict for these system calls and one
 * for the rest. */
void filter_calls(const int *calls, int count, uint32_t for_these, uint32_t for_the_rest);

/* ---- Stacks (stacks.c) ---- */

/* Prints the stack of each thread of another process: with gdb where that works, and otherwise
 * by a signal, for which that process must have called `answer_stack_requests`. */
void print_stacks(pid_t process);
void answer_stack_requests(void);

/* ---- Threads (threads.c) ---- */

typedef struct test_thread test_thread_t;

test_thread_t *spawn(void (*body)(void *), void *arg);
/* Waits for the thread, and frees the handle. Gives PTHREAD_CANCELED or NULL. */
void *join(test_thread_t *thread);
pthread_t pthread_of(const test_thread_t *thread);
/* The kernel's id for the thread, or 0 until it has started. */
pid_t tid_of(const test_thread_t *thread);
/* Whether the thread's body has returned, or been cancelled. */
bool has_finished(const test_thread_t *thread);
/* Returns once the thread sleeps in the kernel; fails if it finishes instead. A thread whose body
 * blocks in one place only is then known to be waiting there, however loaded the machine is. */
void wait_until_asleep(const test_thread_t *thread);
/* The same for a thread that may finish, and then gives false. */
bool falls_asleep(const test_thread_t *thread);
/* `spawn`, then `wait_until_asleep`. */
test_thread_t *spawn_blocked(void (*body)(void *), void *arg);
/* Runs `body(id, arg)` for each id in 0..count on threads that start together, and joins them. */
void run_threads(int count, void (*body)(int id, void *arg), void *arg);

/* Polls until the condition holds; the watchdog bounds the wait. */
#define WAIT_UNTIL(condition)                                                                      \
    do {                                                                                           \
        while (!(condition))                                                                       \
            sleep_us(100);                                                                         \
    } while (0)

/* ---- Time (clock.c) ---- */

int64_t now_ns(clockid_t clock);
/* The time on `clock` that is `us` microseconds from now; `us` may be negative. */
struct timespec deadline_in_us(clockid_t clock, int64_t us);
bool has_passed(clockid_t clock, struct timespec deadline);
/* Sleeps for the whole time, even if signals arrive. */
void sleep_us(int64_t us);

/* ---- Seeded random numbers ---- */

/* A number in 0..bound from SplitMix64, for which any `state` is a good seed. */
static inline uint32_t random_below(uint64_t *state, uint32_t bound) {
    uint64_t z = *state += 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return (uint32_t)((z ^ (z >> 31)) % bound);
}

#ifdef __cplusplus
}
#endif

#endif
