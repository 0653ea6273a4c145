/* A log barrier with the textbook's fault: it is right only for a power of two. Thread 0 does WORK
 * at the root. The includer defines MAX_THREADS and TREE, the array's type. */
#include "tree.h"

#ifndef CLIMBS
#define CLIMBS(step) (step < num_threads)
#endif
#ifndef WORK
#define WORK
#endif

void mylib_init_barrier(TREE nodes) {
    for (int i = 0; i < MAX_THREADS; i++) {
        pthread_mutex_init(&nodes[i].guard, 0);
        pthread_cond_init(&nodes[i].up, 0);
        pthread_cond_init(&nodes[i].down, 0);
        nodes[i].count = 0;
    }
}

/* A thread climbs while it is the left one of its pair. The right one waits at the node below
 * its own id, which no other pair uses. */
void mylib_logbarrier(TREE nodes, int num_threads, int thread_id) {
    int step = 1;
    for (; CLIMBS(step); step *= 2) {
        int is_left = thread_id % (2 * step) == 0;
        struct barrier_node *node = &nodes[thread_id + is_left * step - 1];
        pthread_mutex_lock(&node->guard);
        node->count += !is_left;
        pthread_cond_signal(&node->up);
        while (node->count != is_left)
            pthread_cond_wait(is_left ? &node->up : &node->down, &node->guard);
        pthread_mutex_unlock(&node->guard);
        if (!is_left)
            break;
    }
    if (thread_id == 0) {
        WORK;
    }
    while (step /= 2) {
        struct barrier_node *node = nodes + thread_id + step - 1;
        pthread_mutex_lock(&node->guard);
        node->count = 0;
        pthread_cond_signal(&node->down);
        pthread_mutex_unlock(&node->guard);
    }
}
