/* Runs one function on several threads, and splits a range among them. */
#ifndef EXAMPLES_TEAM_H
#define EXAMPLES_TEAM_H

#include <pthread.h>
#include <sched.h>

#include "base.h"

typedef void team_work(void *shared, int thread_id);

struct team_member {
    pthread_t thread;
    team_work *work;
    void *shared;
    int id;
    const cpu_set_t *usable;
};

static inline int next_core(const cpu_set_t *usable, int core) {
    do
        core = (core + 1) % CPU_SETSIZE;
    while (!CPU_ISSET(core, usable));
    return core;
}

static inline void *team_member_main(void *argument) {
    struct team_member *member = argument;
    sched_setaffinity(0, sizeof *member->usable, member->usable);
    member->work(member->shared, member->id);
    return NULL;
}

/* Linux may start a thread on its creator's core, and take longer to move it than these programs
 * run. So each thread starts on a core of its own, and then frees itself to move. */
static inline int team_start(struct team_member *member, int core) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(core, &one);
    pthread_attr_setaffinity_np(&attributes, sizeof one, &one);
    int error = pthread_create(&member->thread, &attributes, team_member_main, member);
    pthread_attr_destroy(&attributes);
    if (error) /* Placing threads may be forbidden. */
        error = pthread_create(&member->thread, NULL, team_member_main, member);
    return error;
}

/* Calls work(shared, id) for each id below `threads`, the caller being thread 0. Returns the
 * seconds until the last has finished. */
static inline double team_run(int threads, team_work *work, void *shared) {
    struct team_member *members = allocate((size_t)threads, sizeof *members);
    cpu_set_t usable;
    if (sched_getaffinity(0, sizeof usable, &usable) != 0)
        memset(&usable, 0xff, sizeof usable);
    double start = seconds_now();
    for (int id = 1, core = sched_getcpu(); id < threads; id++) {
        members[id] =
            (struct team_member){.work = work, .shared = shared, .id = id, .usable = &usable};
        core = next_core(&usable, core);
        int error = team_start(&members[id], core);
        if (error)
            fail("cannot start thread %d of %d: %s", id + 1, threads, strerror(error));
    }
    work(shared, 0);
    for (int id = 1; id < threads; id++)
        pthread_join(members[id].thread, NULL);
    free(members);
    return seconds_now() - start;
}

struct range {
    size_t begin, end;
};

/* A thread's part of `count` items. Parts differ in length by one at most, and may be empty. */
static inline struct range team_share(size_t count, int threads, int thread_id) {
    size_t id = (size_t)thread_id, each = count / (size_t)threads, extra = count % (size_t)threads;
    size_t begin = id * each + smaller(id, extra);
    return (struct range){begin, begin + each + (id < extra)};
}

#endif
