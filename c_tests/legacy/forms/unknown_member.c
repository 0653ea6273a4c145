/* The family has a member that the library lacks. That matters only if it is called.
 * variant 1: expect: kept | says: mylib_rwlock_downgrade is not a function of the library | force: kept
 * variant 2: expect: kept | says: is_busy uses the fields of mylib_rwlock_t
 * variant 3: expect: kept | says: mylib_rwlock_upgrade is not a function of the library | force: cured
 * variant 4: expect: cured
 * variant 5: it is called without being named | expect: kept | says: uses the fields */
#include "rwlock.c"

#if VARIANT == 1
void mylib_rwlock_downgrade(mylib_rwlock_t *lock) { lock->writer = 0, lock->readers = 1; }
#define INIT if (argc > 9) mylib_rwlock_downgrade(LOCK)
#elif VARIANT == 2
int is_busy(void *lock) { return ((mylib_rwlock_t *)lock)->writer; }
#define INIT if (is_busy(LOCK)) return 1
#elif VARIANT == 3
void mylib_rwlock_upgrade(mylib_rwlock_t *lock) { mylib_rwlock_unlock(lock), mylib_rwlock_wlock(lock); }
#define INIT if (argc > 9) mylib_rwlock_upgrade(LOCK)
#elif VARIANT == 4
static void demote(mylib_rwlock_t *lock) { lock->writer = 0, lock->readers = 1; }
void mylib_rwlock_downgrade(mylib_rwlock_t *lock) { demote(lock); }
static int peek(mylib_rwlock_t *lock) { return lock->queued; }
int is_wanted(mylib_rwlock_t *lock) { return peek(lock) > 0; }
int mylib_rwlock_trywlock(mylib_rwlock_t *lock) { return !lock->writer && ++lock->writer; }
#else
extern mylib_rwlock_t the_lock;
__attribute__((constructor)) static void prepare(void) { the_lock.queued = 0; }
#endif
#include "rwlock_main.c"
