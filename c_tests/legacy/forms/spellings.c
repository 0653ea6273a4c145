/* Every other spelling, declared by nobody; builds.sh also gives it <mylib/legacy.h>.
 * expect: cured
 * variant 1: it includes <mylib.h>
 * variant 2: it includes nothing of the library's */
#define _GNU_SOURCE 1
#include <sched.h>
#if VARIANT == 1
#include <mylib.h>
#endif

int MAX_THREADS = 6;
mylob_logbarrier_t first;
mylib_logbarrier_t second;
struct barrier_node third[5];
mylib_barrier_t_internal *fourth = third;
mylib_barrier_t linear;
mylib_rwlock_t rwlock;
mylib_ticket_t ticket;
mylib_mcs_t queue;
int counts[3], evaluated;

static void count_under_each_lock(void) {
    mylib_mcs_node_t node;
    mcs_lock(&queue, &node), counts[0]++, mcs_unlock(&queue, &node);
    ticket_lock(&ticket), counts[1]++, ticket_unlock(&ticket);
    mylib_rwlock_wrlock(&rwlock), counts[2]++, mylib_rwlock_wunlock(&rwlock);
    mylib_rwlock_rdlock(&rwlock), mylib_rwlock_rdlock(&rwlock);
    mylib_rwlock_runlock(&rwlock), mylib_rwlock_runlock(&rwlock);
}

#define INIT                                                                                       \
    mylib_init_barrier(first), mylib_barrier_init(second), mylib_init_barrier(fourth, MAX_THREADS), \
        mylib_barrier_init(&linear, ++evaluated), ticket_init(&ticket), mcs_init(&queue)
#define WAIT                                                                                       \
    count_under_each_lock(), mylib_logbarrier(round % 2 ? first : second, threads, id),            \
        mylib_logbarrier(third, threads, id), mylib_barrier_wait(&linear, threads)
#define FINISH                                                                                     \
    mylib_destroy_barrier(first), mylib_barrier_destroy(second, threads),                          \
        mylib_destroy_barrier(&linear), mylib_barrier_destroy(third);                              \
    for (int i = 0; i < 3; i++)                                                                    \
        if (counts[i] != threads * ROUNDS || evaluated != 1 || CPU_SETSIZE < 1) return 1
#include "barrier_main.c"
