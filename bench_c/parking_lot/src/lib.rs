//! parking_lot's raw locks for C, so that the harness calls them as it calls mylib's.

use parking_lot::lock_api::{RawMutex as _, RawRwLock as _};
use parking_lot::{RawMutex, RawRwLock};
use std::mem::MaybeUninit;

// The sizes that ../locks/parking_lot.c allocates.
const _: () = assert!(size_of::<RawMutex>() == 1 && size_of::<RawRwLock>() == size_of::<usize>());

#[unsafe(no_mangle)]
extern "C" fn pl_mutex_init(lock: &mut MaybeUninit<RawMutex>) {
    lock.write(RawMutex::INIT);
}

#[unsafe(no_mangle)]
extern "C" fn pl_mutex_lock(lock: &RawMutex) {
    lock.lock();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pl_mutex_unlock(lock: &RawMutex) {
    // SAFETY: the caller holds the lock.
    unsafe { lock.unlock() }
}

#[unsafe(no_mangle)]
extern "C" fn pl_rwlock_init(lock: &mut MaybeUninit<RawRwLock>) {
    lock.write(RawRwLock::INIT);
}

#[unsafe(no_mangle)]
extern "C" fn pl_read_lock(lock: &RawRwLock) {
    lock.lock_shared();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pl_read_unlock(lock: &RawRwLock) {
    // SAFETY: the caller holds a read lock.
    unsafe { lock.unlock_shared() }
}

#[unsafe(no_mangle)]
extern "C" fn pl_write_lock(lock: &RawRwLock) {
    lock.lock_exclusive();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pl_write_unlock(lock: &RawRwLock) {
    // SAFETY: the caller holds the write lock.
    unsafe { lock.unlock_exclusive() }
}
