/* A program's own linear barrier type: 96 bytes, like the textbook's. */
#pragma once
#include <pthread.h>

typedef struct {
    pthread_mutex_t guard;
    pthread_cond_t released;
    int count, round;
} mylib_barrier_t;

#define SET_UP(b)                                                                                  \
    pthread_mutex_init(&(b)->guard, 0);                                                            \
    pthread_cond_init(&(b)->released, 0);                                                          \
    (b)->count = (b)->round = 0

/* A barrier's body. `is_last` counts this thread in; the last thread then does `work`. */
#define MEET(b, is_last, work)                                                                     \
    pthread_mutex_lock(&(b)->guard);                                                               \
    int round = (b)->round;                                                                        \
    if (is_last) {                                                                                 \
        work;                                                                                      \
        (b)->count = 0;                                                                            \
        (b)->round = !round;                                                                       \
        pthread_cond_broadcast(&(b)->released);                                                    \
    }                                                                                              \
    while (round == (b)->round)                                                                    \
        pthread_cond_wait(&(b)->released, &(b)->guard);                                            \
    pthread_mutex_unlock(&(b)->guard)
