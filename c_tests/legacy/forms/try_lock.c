/* A pasted try gives way only if it answers as the library's does.
 * variant 1: expect: cured
 * variant 2: expect: kept | says: mylib_rwlock_trywlock returns something other than 0 or EBUSY */
#include <errno.h>
#include "rwlock.c"

#define TAKEN (VARIANT == 1 ? 0 : 1)
int mylib_rwlock_trywlock(mylib_rwlock_t *lock) {
#if VARIANT == 1
    if (lock->writer || lock->readers) return EBUSY;
    lock->writer = 1;
    return 0;
#else
    return !lock->writer && !lock->readers && ++lock->writer;
#endif
}

#define INIT                                                                                       \
    mylib_rwlock_init(LOCK);                                                                       \
    if (mylib_rwlock_trywlock(LOCK) != TAKEN || mylib_rwlock_trywlock(LOCK) == TAKEN) return 1;    \
    mylib_rwlock_unlock(LOCK)
#include "rwlock_main.c"
