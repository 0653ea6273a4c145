/* The library's state would not fit, and would overwrite the neighbours.
 * expect: kept
 * variant 1: says: mylib_barrier_t, which mylib_init_barrier takes, is too small | force: kept
 * variant 2: says: is not aligned to 8 bytes
 * variant 3: says: the library needs 144 bytes */
#include <pthread.h>

#if VARIANT == 3
struct barrier_node { long arrived, padding[7]; } slots[6];
void mylib_logbarrier(struct barrier_node *b, int num_threads, int thread_id) {
    long round = __atomic_add_fetch(&b[thread_id].arrived, 1, __ATOMIC_SEQ_CST);
    for (int i = 0; i < num_threads; i++)
        while (__atomic_load_n(&b[i].arrived, __ATOMIC_SEQ_CST) < round) sched_yield();
}
#define SET_UP
#define WAIT mylib_logbarrier(slots, threads, id)
#else
typedef struct { int count, padding[VARIANT == 1 ? 1 : 15]; } mylib_barrier_t;
void mylib_init_barrier(mylib_barrier_t *b) { b->count = 0; }
void mylib_barrier(mylib_barrier_t *b, int n) {
    int round = __atomic_fetch_add(&b->count, 1, __ATOMIC_SEQ_CST) / n;
    while (__atomic_load_n(&b->count, __ATOMIC_SEQ_CST) / n == round) sched_yield();
}
#define SET_UP mylib_init_barrier(&the_barrier)
#endif

/* Only so that the spy has something to see. */
pthread_mutex_t mutex;
#define INIT SET_UP; pthread_mutex_init(&mutex, 0)
#include "barrier_main.c"
