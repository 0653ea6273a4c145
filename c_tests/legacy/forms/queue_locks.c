/* A program's own ticket and MCS locks, which fit the library's only when they are large enough.
 * variant 1: expect: cured | says: replaced ticket_lock, ticket_unlock
 * variant 2: expect: cured | says: took mcs_
 * variant 3: expect: kept | says: ticket lock not replaced | says: too small
 * variant 4: expect: untouched
 * variant 5: expect: kept | says: other files may use its fields unseen | force: cured */
#include <pthread.h>
#define DECLARED
#define LOCK &lock
#define INIT
#define WRITE READ

#if VARIANT == 1
struct turnstile { pthread_mutex_t guard; } lock;
void ticket_lock(struct turnstile *l) { pthread_mutex_lock(&l->guard); }
void ticket_unlock(struct turnstile *l) { pthread_mutex_unlock(&l->guard); }
#define READ(code) ticket_lock(LOCK), code, ticket_unlock(LOCK)
#elif VARIANT == 2
struct padded { void *next; char line[56]; } lock;
void mcs_lock(struct padded *, struct padded *), mcs_unlock(struct padded *, struct padded *);
#define READ(code) struct padded node; mcs_lock(LOCK, &node), code, mcs_unlock(LOCK, &node)
#elif VARIANT == 3
pthread_mutex_t mutex;
struct turnstile { pthread_mutex_t *guard; } lock = {&mutex};
void ticket_lock(struct turnstile *l) { pthread_mutex_lock(l->guard); }
void ticket_unlock(struct turnstile *l) { pthread_mutex_unlock(l->guard); }
#define READ(code) ticket_lock(LOCK), code, ticket_unlock(LOCK)
#elif VARIANT == 5
#define mylib_barrier_t shared_t
#include "barrier.h"
shared_t lock;
static void ticket_lock(shared_t *l) { pthread_mutex_lock(&l->guard); }
static void ticket_unlock(shared_t *l) { pthread_mutex_unlock(&l->guard); }
#define READ(code) ticket_lock(LOCK), code, ticket_unlock(LOCK)
#else /* the names mean something else here */
pthread_mutex_t ticket_lock;
int ticket_init(int price) { return price; }
#define READ(code) pthread_mutex_lock(&ticket_lock), code, pthread_mutex_unlock(&ticket_lock)
#endif
#include "rwlock_main.c"
