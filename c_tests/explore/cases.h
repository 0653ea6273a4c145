/* Each program here holds many cases, and its argument names the one to run. With no argument it
 * lists them, each with what is expected of it. */
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static struct {
    const char *name, *expected;
    void (*run)(void);
} cases[64];
static int case_count;

/* `expected` has the failure's kind, or "none", or "unblamed" if a run may also be cut off. Then comes
 * "calls" if it needs no instrumentation or "memory" if it does, and then any options. */
#define CASE(function, expectation)                                                                \
    static void function(void);                                                                    \
    __attribute__((constructor, no_sanitize("thread"))) static void add_##function(void) {         \
        cases[case_count].name = #function;                                                        \
        cases[case_count].expected = expectation;                                                  \
        cases[case_count++].run = function;                                                        \
    }                                                                                              \
    static void function(void)

/* A thread's function, which gets a number. */
#define THREAD(name)                                                                               \
    static void name##_body(int number);                                                           \
    static void *name(void *number) {                                                              \
        name##_body((int)(intptr_t)number);                                                        \
        return NULL;                                                                               \
    }                                                                                              \
    static void name##_body(__attribute__((unused)) int number)

#define REPEAT(count) for (int round = 0; round < (count); round++)
#define HOLDING(mutex)                                                                             \
    for (int once = (pthread_mutex_lock(mutex), 1); once; once = (pthread_mutex_unlock(mutex), 0))

static pthread_t started[128];
static int started_count;

/* Starts `count` threads, numbered from 0. Returns the last. */
static inline pthread_t start(int count, void *(*function)(void *)) {
    for (intptr_t number = 0; number < count; number++)
        assert(pthread_create(&started[started_count++], NULL, function, (void *)number) == 0);
    return started[started_count - 1];
}

static inline void join_all(void) {
    for (int i = 0; i < started_count; i++)
        assert(pthread_join(started[i], NULL) == 0);
    started_count = 0;
}

static inline struct timespec after(clockid_t clock, int seconds) {
    struct timespec time;
    clock_gettime(clock, &time);
    time.tv_sec += seconds;
    return time;
}

__attribute__((no_sanitize("thread"))) int main(int count, char **words) {
    for (int i = 0; i < case_count; i++) {
        if (count < 2) {
            printf("%s %s\n", cases[i].name, cases[i].expected);
        } else if (strcmp(words[1], cases[i].name) == 0) {
            cases[i].run();
            join_all();
            return 0;
        }
    }
    return count < 2 ? 0 : 99;
}
