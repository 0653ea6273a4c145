/* Rust's parking_lot, through the shared object that ../parking_lot builds. */
#include "../loops.h"

#ifdef HAVE_parking_lot
typedef uint8_t pl_mutex;
typedef uintptr_t pl_rwlock;

void pl_mutex_init(pl_mutex *), pl_mutex_lock(pl_mutex *), pl_mutex_unlock(pl_mutex *);
void pl_rwlock_init(pl_rwlock *);
void pl_read_lock(pl_rwlock *), pl_read_unlock(pl_rwlock *);
void pl_write_lock(pl_rwlock *), pl_write_unlock(pl_rwlock *);

ADD_RWLOCK(parking_lot, rwlock, pl_rwlock, pl_rwlock_init(l), pl_read_lock(l), pl_read_unlock(l),
           pl_write_lock(l), pl_write_unlock(l))
ADD_LOCK(parking_lot, mutex, pl_mutex, pl_mutex_init(l), pl_mutex_lock(l), pl_mutex_unlock(l))
#endif
