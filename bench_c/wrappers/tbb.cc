// C names for those of oneTBB's locks that spin and then sleep. See ../locks/tbb.c.
#include <oneapi/tbb/mutex.h>
#include <oneapi/tbb/rw_mutex.h>

#include <cstdint>
#include <new>

static_assert(sizeof(tbb::mutex) == sizeof(uint8_t));
static_assert(sizeof(tbb::rw_mutex) == sizeof(uintptr_t) && alignof(tbb::rw_mutex) <= alignof(uintptr_t));

extern "C" {
void tbb_mutex_init(void *room) { new (room) tbb::mutex; }
void tbb_mutex_lock(tbb::mutex *lock) { lock->lock(); }
void tbb_mutex_unlock(tbb::mutex *lock) { lock->unlock(); }

void tbb_rwlock_init(void *room) { new (room) tbb::rw_mutex; }
void tbb_read_lock(tbb::rw_mutex *lock) { lock->lock_shared(); }
void tbb_read_unlock(tbb::rw_mutex *lock) { lock->unlock_shared(); }
void tbb_write_lock(tbb::rw_mutex *lock) { lock->lock(); }
void tbb_write_unlock(tbb::rw_mutex *lock) { lock->unlock(); }
}
