//! Data behind a lock with one owner.

use crate::lock::{RawMcsLock, RawMutex, RawTicketLock};
use crate::sys::Deadline;
use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

/// The fastest general lock. It is unfair in the short run, but starves nobody.
pub type Mutex<T> = Lock<RawMutex, T>;
/// A lock that serves strictly in order of arrival.
pub type TicketLock<T> = Lock<RawTicketLock, T>;
/// A lock that serves strictly in order of arrival, whose waiters each spin on their own memory.
pub type McsLock<T> = Lock<RawMcsLock, T>;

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
}

macro_rules! raw_lock {
    ($type:ty: $lock:ident, $try_lock:ident, $unlock:ident) => {
        // SAFETY: these are the promises of every lock in this crate, which its models check.
        unsafe impl RawLock for $type {
            #[inline]
            fn lock(&self) {
                <$type>::$lock(self)
            }

            #[inline]
            fn try_lock(&self) -> bool {
                <$type>::$try_lock(self)
            }

            #[inline]
            #[allow(unused_unsafe)]
            unsafe fn unlock(&self) {
                // SAFETY: the caller owns the lock, and took it through this trait.
                unsafe { <$type>::$unlock(self) }
            }
        }
    };
}

raw_lock!(RawMutex: lock, try_lock, unlock);
raw_lock!(RawTicketLock: lock, try_lock, unlock);
raw_lock!(RawMcsLock: lock_without_node, try_lock_without_node, unlock_without_node);

/// A value that one thread at a time may use.
pub struct Lock<R, T: ?Sized> {
    pub(super) raw: R,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lends the value to one thread at a time.
unsafe impl<R: RawLock, T: ?Sized + Send> Sync for Lock<R, T> {}

impl<R: RawLock, T> Lock<R, T> {
    /// An unlocked lock around `value`.
    pub const fn new(value: T) -> Self {
        Self {
            // SAFETY: `RawLock` promises that zeros are unlocked.
            raw: unsafe { std::mem::zeroed() },
            value: UnsafeCell::new(value),
        }
    }

    /// Gives the value back.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<R: RawLock, T: ?Sized> Lock<R, T> {
    /// Waits for the lock.
    #[inline]
    pub fn lock(&self) -> Guard<'_, R, T> {
        self.raw.lock();
        self.guard()
    }

    /// Takes the lock if that needs no waiting.
    #[inline]
    pub fn try_lock(&self) -> Option<Guard<'_, R, T>> {
        self.raw.try_lock().then(|| self.guard())
    }

    /// The value, which needs no locking while it is borrowed mutably.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    fn guard(&self) -> Guard<'_, R, T> {
        Guard {
            lock: self,
            borrows: PhantomData,
        }
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits at most `timeout` for the lock.
    pub fn try_lock_for(&self, timeout: Duration) -> Option<Guard<'_, RawMutex, T>> {
        self.raw
            .lock_until(Some(&Deadline::after(timeout)))
            .then(|| self.guard())
    }
}

impl<R: RawLock, T: Default> Default for Lock<R, T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<R: RawLock, T: ?Sized + fmt::Debug> fmt::Debug for Lock<R, T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("Lock")
            .field(&self.try_lock().as_deref())
            .finish()
    }
}

/// Ownership of a [`Lock`], until it is dropped. It may be sent to another thread.
#[must_use = "the lock is released at once if the guard is not kept"]
pub struct Guard<'a, R: RawLock, T: ?Sized> {
    pub(super) lock: &'a Lock<R, T>,
    /// Makes the guard `Sync` only if the value is.
    borrows: PhantomData<&'a mut T>,
}

impl<R: RawLock, T: ?Sized> Deref for Guard<'_, R, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard owns the lock.
        unsafe { &*self.lock.value.get() }
    }
}

impl<R: RawLock, T: ?Sized> DerefMut for Guard<'_, R, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard owns the lock, and is borrowed mutably.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<R: RawLock, T: ?Sized> Drop for Guard<'_, R, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the guard owns the lock.
        unsafe { self.lock.raw.unlock() }
    }
}
