/* Starting, watching and joining threads. */
#include "harness.h"

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    /* Small enough for thousands of threads, large enough for stdio and the sanitizers. */
    STACK_BYTES = 1 << 20,
    /* A thread may sleep briefly on its way to a wait (a page fault, libc's own locks), so it
     * has to be seen asleep several times running. */
    SIGHTINGS = 3,
    POLL_US = 200,
};

struct test_thread {
    pthread_t handle;
    void (*body)(void *);
    void *arg;
    _Atomic pid_t tid;
    atomic_bool finished;
};

static void note_end(void *thread) { ((test_thread_t *)thread)->finished = true; }

static void *enter(void *arg) {
    test_thread_t *thread = arg;
    thread->tid = gettid();
    pthread_cleanup_push(note_end, thread);
    thread->body(thread->arg);
    pthread_cleanup_pop(true);
    return NULL;
}

test_thread_t *spawn(void (*body)(void *), void *arg) {
    test_thread_t *thread = calloc(1, sizeof *thread);
    CHECK(thread);
    thread->body = body;
    thread->arg = arg;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    CHECK_EQ(pthread_create(&thread->handle, &attributes, enter, thread), 0);
    pthread_attr_destroy(&attributes);
    return thread;
}

void *join(test_thread_t *thread) {
    void *result;
    CHECK_EQ(pthread_join(thread->handle, &result), 0);
    /* qemu holds a lock of its own until the thread is gone, and a forked child would inherit that. */
    if (getenv("EMULATOR"))
        WAIT_UNTIL(syscall(SYS_tgkill, getpid(), thread->tid, 0) != 0);
    free(thread);
    return result;
}

pthread_t pthread_of(const test_thread_t *thread) { return thread->handle; }

pid_t tid_of(const test_thread_t *thread) { return thread->tid; }

bool has_finished(const test_thread_t *thread) { return thread->finished; }

static bool is_asleep(pid_t tid) {
    char path[64], stat[128] = "";
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", tid);
    int file = open(path, O_RDONLY);
    if (file < 0)
        return false;
    ssize_t length = read(file, stat, sizeof stat - 1);
    close(file);
    /* The state follows the command's name, which is in parentheses. */
    const char *name_end = length > 0 ? strrchr(stat, ')') : NULL;
    return name_end && name_end[2] == 'S';
}

bool falls_asleep(const test_thread_t *thread) {
    for (int seen = 0; seen < SIGHTINGS; seen = is_asleep(thread->tid) ? seen + 1 : 0) {
        sleep_us(POLL_US);
        if (thread->finished)
            return false;
    }
    return true;
}

void wait_until_asleep(const test_thread_t *thread) {
    if (!falls_asleep(thread))
        FAIL("a thread that should be waiting has finished");
}

test_thread_t *spawn_blocked(void (*body)(void *), void *arg) {
    test_thread_t *thread = spawn(body, arg);
    wait_until_asleep(thread);
    return thread;
}

/* The gate is a semaphore because the preload, which some suites test, leaves those alone. */
struct member {
    test_thread_t *thread;
    sem_t *gate;
    void (*body)(int, void *);
    void *arg;
    int id;
};

static void run_member(void *arg) {
    const struct member *member = arg;
    while (sem_wait(member->gate) != 0)
        CHECK_EQ(errno, EINTR);
    member->body(member->id, member->arg);
}

void run_threads(int count, void (*body)(int id, void *arg), void *arg) {
    struct member *team = calloc((size_t)count, sizeof *team);
    CHECK(team);
    sem_t gate;
    sem_init(&gate, 0, 0);
    for (int id = 0; id < count; id++) {
        team[id] = (struct member){.gate = &gate, .body = body, .arg = arg, .id = id};
        team[id].thread = spawn(run_member, &team[id]);
    }
    for (int id = 0; id < count; id++)
        sem_post(&gate);
    for (int id = 0; id < count; id++)
        join(team[id].thread);
    sem_destroy(&gate);
    free(team);
}
