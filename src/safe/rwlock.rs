//! Data behind a readers-writer lock.

use crate::rwlock::{Admission, RawRwLock};
use crate::sys::Deadline;
use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

/// A value for many readers or one writer. Waiting writers hold back new readers, neither side
/// starves, and a thread that is reading may read again.
pub struct RwLock<T: ?Sized> {
    raw: RawRwLock,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lends the value mutably to one thread, or immutably to several.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

impl<T> RwLock<T> {
    /// An unlocked lock around `value`.
    pub const fn new(value: T) -> Self {
        Self {
            // SAFETY: zeros are an unlocked lock.
            raw: unsafe { std::mem::zeroed() },
            value: UnsafeCell::new(value),
        }
    }

    /// Gives the value back.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits for a read lock.
    #[inline]
    pub fn read(&self) -> ReadGuard<'_, T> {
        self.raw.read();
        ReadGuard(self, PhantomData)
    }

    /// Takes a read lock if that needs no waiting.
    pub fn try_read(&self) -> Option<ReadGuard<'_, T>> {
        self.raw
            .try_read(Admission::BehindWriters)
            .then(|| ReadGuard(self, PhantomData))
    }

    /// Waits at most `timeout` for a read lock.
    pub fn try_read_for(&self, timeout: Duration) -> Option<ReadGuard<'_, T>> {
        let deadline = Deadline::after(timeout);
        self.raw
            .read_until(Admission::BehindWriters, Some(&deadline))
            .then(|| ReadGuard(self, PhantomData))
    }

    /// Waits for the write lock.
    #[inline]
    pub fn write(&self) -> WriteGuard<'_, T> {
        self.raw.write();
        WriteGuard(self)
    }

    /// Takes the write lock if that needs no waiting.
    pub fn try_write(&self) -> Option<WriteGuard<'_, T>> {
        self.raw.try_write().then(|| WriteGuard(self))
    }

    /// Waits at most `timeout` for the write lock.
    pub fn try_write_for(&self, timeout: Duration) -> Option<WriteGuard<'_, T>> {
        self.raw
            .write_until(Some(&Deadline::after(timeout)))
            .then(|| WriteGuard(self))
    }

    /// The value, which needs no locking while it is borrowed mutably.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }
}

impl<T: Default> Default for RwLock<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("RwLock")
            .field(&self.try_read().as_deref())
            .finish()
    }
}

/// A read lock on an [`RwLock`], until it is dropped.
///
/// It stays in its thread, which is where the right to read again is recorded.
#[must_use = "the lock is released at once if the guard is not kept"]
pub struct ReadGuard<'a, T: ?Sized>(&'a RwLock<T>, PhantomData<*const ()>);

// SAFETY: a shared guard only gives out shared references.
unsafe impl<T: ?Sized + Sync> Sync for ReadGuard<'_, T> {}

impl<T: ?Sized> Deref for ReadGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard keeps writers out.
        unsafe { &*self.0.value.get() }
    }
}

impl<T: ?Sized> Drop for ReadGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.raw.unlock();
    }
}

/// The write lock on an [`RwLock`], until it is dropped.
#[must_use = "the lock is released at once if the guard is not kept"]
pub struct WriteGuard<'a, T: ?Sized>(&'a RwLock<T>);

impl<T: ?Sized> Deref for WriteGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard keeps everyone else out.
        unsafe { &*self.0.value.get() }
    }
}

impl<T: ?Sized> DerefMut for WriteGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard keeps everyone else out, and is borrowed mutably.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T: ?Sized> Drop for WriteGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.raw.unlock_write();
    }
}
