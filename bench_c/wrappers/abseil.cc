// C names for abseil's one lock, which is both its mutex and its rwlock. See ../locks/abseil.c.
#include <absl/synchronization/mutex.h>

#include <cstdint>
#include <new>

static_assert(sizeof(absl::Mutex) <= sizeof(uintptr_t) && alignof(absl::Mutex) <= alignof(uintptr_t));

// Unless abseil was built with NDEBUG, each lock would otherwise update a graph of lock orders.
__attribute__((constructor)) static void turn_off_deadlock_detection() {
    absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
}

extern "C" {
void abseil_init(void *room) { new (room) absl::Mutex; }
void abseil_lock(absl::Mutex *lock) { lock->Lock(); }
void abseil_unlock(absl::Mutex *lock) { lock->Unlock(); }
void abseil_read_lock(absl::Mutex *lock) { lock->ReaderLock(); }
void abseil_read_unlock(absl::Mutex *lock) { lock->ReaderUnlock(); }
}
