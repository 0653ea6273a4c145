/* A program's own log barrier node: 144 bytes, like the textbook's. */
#pragma once
#include <pthread.h>

typedef struct barrier_node {
    pthread_mutex_t guard;
    pthread_cond_t up, down;
    int count;
#ifdef OWN_FIELDS
    OWN_FIELDS
#endif
} mylib_barrier_t_internal;
