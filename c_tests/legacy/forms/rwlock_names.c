/* The rwlock's other names, one of them only declared.
 * expect: cured
 * says: mylib_rwlock_wunlock, mylib_rwlock_rdlock, mylib_rwlock_wrlock
 * says: took mylib_rwlock_runlock */
#define mylib_rwlock_rlock mylib_rwlock_rdlock
#define mylib_rwlock_wlock mylib_rwlock_wrlock
#define mylib_rwlock_unlock mylib_rwlock_wunlock
#include "rwlock.c"
void mylib_rwlock_runlock(mylib_rwlock_t *lock);

#define READ(code) mylib_rwlock_rdlock(LOCK), code, mylib_rwlock_runlock(LOCK)
#define WRITE(code) mylib_rwlock_wrlock(LOCK), code, mylib_rwlock_wunlock(LOCK)
#include "rwlock_main.c"
