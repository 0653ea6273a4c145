/* The family has a member that the library lacks.
 * expect: kept
 * variant 1: says: mylib_rwlock_downgrade is not a function of the library | force: kept
 * variant 2: says: is_busy uses the fields of mylib_rwlock_t
 * variant 3: says: mylib_rwlock_upgrade is not a function of the library | force: cured */
#include "rwlock.c"

#if VARIANT == 1
void mylib_rwlock_downgrade(mylib_rwlock_t *lock) { lock->writer = 0, lock->readers = 1; }
#elif VARIANT == 2
int is_busy(void *lock) { return ((mylib_rwlock_t *)lock)->writer; }
#else
void mylib_rwlock_upgrade(mylib_rwlock_t *lock) { mylib_rwlock_unlock(lock), mylib_rwlock_wlock(lock); }
#endif
#include "rwlock_main.c"
