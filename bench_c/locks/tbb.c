/* oneTBB, through the shared object that is built from ../wrappers/tbb.cc. */
#include "../loops.h"

#ifdef HAVE_tbb
typedef uint8_t tbb_mutex;
typedef uintptr_t tbb_rwlock;

void tbb_mutex_init(tbb_mutex *), tbb_mutex_lock(tbb_mutex *), tbb_mutex_unlock(tbb_mutex *);
void tbb_rwlock_init(tbb_rwlock *);
void tbb_read_lock(tbb_rwlock *), tbb_read_unlock(tbb_rwlock *);
void tbb_write_lock(tbb_rwlock *), tbb_write_unlock(tbb_rwlock *);

ADD_RWLOCK(tbb, rwlock, tbb_rwlock, tbb_rwlock_init(l), tbb_read_lock(l), tbb_read_unlock(l),
           tbb_write_lock(l), tbb_write_unlock(l))
ADD_LOCK(tbb, mutex, tbb_mutex, tbb_mutex_init(l), tbb_mutex_lock(l), tbb_mutex_unlock(l))
#endif
