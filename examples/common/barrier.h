/* Either of the library's barriers, chosen on the command line. */
#ifndef EXAMPLES_BARRIER_H
#define EXAMPLES_BARRIER_H

#include <mylib.h>

#include "base.h"

enum { BARRIER_LINEAR, BARRIER_LOG };

struct barrier {
    int kind, threads;
    _Alignas(CACHE_LINE) mylib_barrier_t linear;
    _Alignas(CACHE_LINE) mylog_logbarrier_t log;
};

static inline void barrier_init(struct barrier *barrier, int kind, int threads) {
    barrier->kind = kind;
    barrier->threads = threads;
    mylib_init_barrier(&barrier->linear);
    mylib_init_barrier(barrier->log);
}

static inline void barrier_wait(struct barrier *barrier, int thread_id) {
    if (barrier->kind == BARRIER_LOG)
        mylib_logbarrier(barrier->log, barrier->threads, thread_id);
    else
        mylib_barrier(&barrier->linear, barrier->threads);
}

#endif
