//! Data behind a lock with one owner. The containers and their guards are `lock_api`'s.

use super::time_until;
use crate::lock::{RawMcsLock, RawMutex, RawTicketLock};
use crate::sys::Deadline;
use lock_api::{GuardSend, RawMutexTimed};
use std::time::{Duration, Instant};

/// The fastest general lock. It is unfair in the short run, but starves nobody.
pub type Mutex<T> = Lock<RawMutex, T>;
/// A lock that serves strictly in order of arrival.
pub type TicketLock<T> = Lock<RawTicketLock, T>;
/// A lock that serves strictly in order of arrival, whose waiters each spin on their own memory.
pub type McsLock<T> = Lock<RawMcsLock, T>;

/// A value that one thread at a time may use.
pub type Lock<R, T> = lock_api::Mutex<Adapter<R>, T>;
/// Ownership of a [`Lock`], until it is dropped. It may be sent to another thread.
pub type Guard<'a, R, T> = lock_api::MutexGuard<'a, Adapter<R>, T>;

/// The guard of a [`Mutex`].
pub type MutexGuard<'a, T> = Guard<'a, RawMutex, T>;
/// What `MutexGuard::map` gives: a guard for a part of the value.
pub type MappedMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, Adapter<RawMutex>, T>;

/// An algorithm that [`Lock`] can use.
///
/// # Safety
/// All-zero bytes must be an unlocked value. The lock must admit one owner at a time, order each
/// owner's accesses before the next one's, and let any thread release it.
pub unsafe trait RawLock: Sync {
    /// Takes the lock.
    fn lock(&self);

    /// Takes the lock if that needs no waiting.
    fn try_lock(&self) -> bool;

    /// Releases the lock.
    ///
    /// # Safety
    /// The caller must own it.
    unsafe fn unlock(&self);

    /// This lock, if it is the library's mutex, which condition variables know how to wait for.
    #[doc(hidden)]
    fn as_mutex(&self) -> Option<&RawMutex> {
        None
    }
}

/// Gives `lock_api`'s interface to any [`RawLock`], even one from another crate.
#[repr(transparent)]
pub struct Adapter<R>(pub(super) R);

// SAFETY: `RawLock` promises exclusion, and that any thread may release.
unsafe impl<R: RawLock> lock_api::RawMutex for Adapter<R> {
    // SAFETY: `RawLock` promises that zeros are unlocked.
    const INIT: Self = unsafe { std::mem::zeroed() };
    type GuardMarker = GuardSend;

    #[inline]
    fn lock(&self) {
        self.0.lock();
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.0.try_lock()
    }

    #[inline]
    unsafe fn unlock(&self) {
        // SAFETY: the caller owns the lock.
        unsafe { self.0.unlock() }
    }
}

macro_rules! raw_lock {
    ($type:ty: $lock:ident, $try_lock:ident, $unlock:ident $(, $more:item)?) => {
        // SAFETY: these are the promises of every lock in this crate, which its models check.
        unsafe impl RawLock for $type {
            raw_lock!(@methods $lock, $try_lock, $unlock);
            $($more)?
        }

        // SAFETY: likewise.
        unsafe impl lock_api::RawMutex for $type {
            const INIT: Self = <Adapter<Self> as lock_api::RawMutex>::INIT.0;
            type GuardMarker = GuardSend;

            raw_lock!(@methods $lock, $try_lock, $unlock);

            #[inline]
            fn is_locked(&self) -> bool {
                Self::is_locked(self)
            }
        }
    };
    (@methods $lock:ident, $try_lock:ident, $unlock:ident) => {
        #[inline]
        fn lock(&self) {
            Self::$lock(self)
        }

        #[inline]
        fn try_lock(&self) -> bool {
            Self::$try_lock(self)
        }

        #[inline]
        #[allow(unused_unsafe)]
        unsafe fn unlock(&self) {
            // SAFETY: the caller owns the lock, and took it through this trait.
            unsafe { Self::$unlock(self) }
        }
    };
}

raw_lock!(RawMutex: lock, try_lock, unlock, fn as_mutex(&self) -> Option<&Self> {
    Some(self)
});
raw_lock!(RawTicketLock: lock, try_lock, unlock);
raw_lock!(RawMcsLock: lock_without_node, try_lock_without_node, unlock_without_node);

// SAFETY: a timed lock that succeeds is a lock like any other.
unsafe impl RawMutexTimed for RawMutex {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_for(&self, timeout: Duration) -> bool {
        self.lock_at_once() || self.lock_until(Some(&Deadline::after(timeout)))
    }

    fn try_lock_until(&self, end: Instant) -> bool {
        self.try_lock_for(time_until(end))
    }
}

// SAFETY: likewise.
unsafe impl RawMutexTimed for Adapter<RawMutex> {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_for(&self, timeout: Duration) -> bool {
        self.0.try_lock_for(timeout)
    }

    fn try_lock_until(&self, end: Instant) -> bool {
        self.0.try_lock_until(end)
    }
}
