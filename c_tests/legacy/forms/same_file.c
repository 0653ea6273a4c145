/* The rwlock is pasted above main.
 * expect: cured
 * says: replaced mylib_rwlock_init, mylib_rwlock_unlock, mylib_rwlock_rlock, mylib_rwlock_wlock */
#include "rwlock.c"
#include "rwlock_main.c"
