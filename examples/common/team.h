/* Runs one function on several threads, and splits a range among them. */
#ifndef EXAMPLES_TEAM_H
#define EXAMPLES_TEAM_H

#include <pthread.h>

#include "base.h"

typedef void team_work(void *shared, int thread_id);

struct team_member {
    pthread_t thread;
    team_work *work;
    void *shared;
    int id;
};

static inline void *team_member_main(void *argument) {
    struct team_member *member = argument;
    member->work(member->shared, member->id);
    return NULL;
}

/* Calls work(shared, id) for each id below `threads`, the caller being thread 0. Returns the
 * seconds until the last has finished. */
static inline double team_run(int threads, team_work *work, void *shared) {
    struct team_member *members = allocate((size_t)threads, sizeof *members);
    double start = seconds_now();
    for (int id = 1; id < threads; id++) {
        members[id] = (struct team_member){.work = work, .shared = shared, .id = id};
        int error = pthread_create(&members[id].thread, NULL, team_member_main, &members[id]);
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
