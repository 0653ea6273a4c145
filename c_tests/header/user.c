/* Uses the header as a program would, in the subset common to gnu89 and C++20. */
#include <mylib.h>
/* A second time, to prove the guard. */
#include <mylib.h>

/* The textbook's programs choose this for themselves, and some have these other names too. */
#ifdef MAX_THREADS
#error "mylib.h defines MAX_THREADS"
#endif
struct barrier_node {
    int users_own;
};
typedef struct barrier_node mylib_barrier_t_internal, mylib_logbarrier_t;
int mcs_lock, ticket_lock;

static mylib_rwlock_t rwlock = MYLIB_RWLOCK_INITIALIZER;
static mylib_barrier_t barrier = MYLIB_BARRIER_INITIALIZER;
static mylog_logbarrier_t tree = MYLIB_LOGBARRIER_INITIALIZER;
static mylib_ticket_t ticket = MYLIB_TICKET_INITIALIZER;
static mylib_mcs_t mcs = MYLIB_MCS_INITIALIZER;
static mylib_mutex_t mutex = MYLIB_MUTEX_INITIALIZER;
static mylib_cond_t cond = MYLIB_COND_INITIALIZER;

static void use_as_parameter(mylog_logbarrier_t parameter) {
    mylib_init_barrier(parameter);
    mylib_logbarrier(parameter, 1, 0);
    mylib_barrier_destroy(parameter);
}

int main(void) {
    /* A program may provide just the nodes that its count needs. */
    mylib_barrier_node_t one_node[1];
    mylib_barrier_t barriers[2], *next = barriers;
    mylib_mcs_node_t node;
    void (*as_pointer)(mylib_barrier_t *) = mylib_init_barrier;

    mylib_init_barrier(&barrier);
    mylib_barrier(&barrier, 1);
    mylib_barrier_destroy(&barrier);
    as_pointer(&barrier);

    mylib_init_barrier(tree);
    mylib_logbarrier(tree, 1, 0);
    mylib_barrier_destroy(tree);
    use_as_parameter(tree);

    mylib_init_barrier(one_node);
    mylib_logbarrier(one_node, 1, 0);

    /* The argument is evaluated once. */
    mylib_init_barrier(next++);
    if (next != barriers + 1)
        return 1;

    mylib_rwlock_rlock(&rwlock);
    mylib_ticket_lock(&ticket);
    mylib_mcs_lock(&mcs, &node);
    mylib_mutex_lock(&mutex);
    mylib_cond_signal(&cond);
    return !(mylib_rwlock_trywlock(&rwlock) && mylib_ticket_trylock(&ticket) &&
             mylib_mutex_trylock(&mutex));
}
