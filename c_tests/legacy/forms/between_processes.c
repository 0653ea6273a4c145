/* A lock that only spins works in memory that two processes share. The library's would not wake.
 * variant 1: expect: kept | says: ticket_lock works between processes | only: c
 * variant 2: expect: cured | says: replaced ticket_lock, ticket_unlock | only: c */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>

struct turnstile { _Alignas(64) atomic_uint next; _Atomic(unsigned) serving; } own, *lock = &own;

void ticket_lock(struct turnstile *l) {
    unsigned mine = atomic_fetch_add(&l->next, 1);
    while (atomic_load_explicit(&l->serving, memory_order_acquire) != mine) sched_yield();
}
void ticket_unlock(struct turnstile *l) { atomic_store(&l->serving, l->serving + 1); }

#if VARIANT == 1
/* The mutex is only so that the spy has something to see. */
pthread_mutex_t mutex;
#define INIT                                                                                       \
    pthread_mutex_init(&mutex, 0);                                                                 \
    lock = mmap(0, sizeof *lock, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0)
#else
#define INIT
#endif
#define DECLARED
#define LOCK lock
#define READ(code) ticket_lock(LOCK), code, ticket_unlock(LOCK)
#define WRITE READ
#include "rwlock_main.c"
