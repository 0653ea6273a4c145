//! A mutex that its owner may take again. The container and its guards are `lock_api`'s.

use crate::lock::RawMutex;
use std::num::NonZeroUsize;

/// A mutex that its owner may take again. Its guards can therefore give only shared references, so
/// put a `Cell` or a `RefCell` inside.
///
/// ```
/// let count = mylib::ReentrantMutex::new(std::cell::Cell::new(0));
/// let outer = count.lock();
/// count.lock().set(1);
/// assert_eq!(outer.get(), 1);
/// ```
pub type ReentrantMutex<T> = lock_api::ReentrantMutex<RawMutex, RawThreadId, T>;

/// Ownership of a [`ReentrantMutex`], until the last guard is dropped. It stays in its thread.
pub type ReentrantMutexGuard<'a, T> = lock_api::ReentrantMutexGuard<'a, RawMutex, RawThreadId, T>;

/// Tells [`ReentrantMutex`] which thread is calling.
pub struct RawThreadId;

// SAFETY: the C library gives no two live threads the same handle.
unsafe impl lock_api::GetThreadId for RawThreadId {
    const INIT: Self = Self;

    #[inline]
    fn nonzero_thread_id(&self) -> NonZeroUsize {
        // SAFETY: the call takes no arguments.
        let handle = unsafe { libc::pthread_self() };
        NonZeroUsize::new(handle as usize).expect("a thread's handle is an address")
    }
}
