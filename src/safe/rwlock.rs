//! Data behind a readers-writer lock. The container and its guards are `lock_api`'s.

use super::time_until;
use crate::rwlock::Admission::{self, BehindWriters, PastWriters};
use crate::rwlock::RawRwLock;
use crate::sys::Deadline;
use lock_api::{ArcRwLockReadGuard, ArcRwLockWriteGuard, GuardSend};
use std::mem::{ManuallyDrop, forget};
use std::time::{Duration, Instant};

/// A value for many readers or one writer. Waiting writers hold back new readers, neither side
/// starves, and a thread that is reading may read again.
///
/// If a read guard is forgotten and the lock is then moved, that read lock may be dropped.
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

/// A read lock on an [`RwLock`], until it is dropped.
///
/// The right to read again past a waiting writer stays with the thread that took it. A thread that
/// has been sent the guard must use `read_recursive` for that.
pub type ReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLock, T>;

/// The write lock on an [`RwLock`], until it is dropped. `WriteGuard::downgrade` turns it into a
/// read lock, with no writer between.
pub type WriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLock, T>;

/// parking_lot's name for a [`ReadGuard`].
pub type RwLockReadGuard<'a, T> = ReadGuard<'a, T>;
/// parking_lot's name for a [`WriteGuard`].
pub type RwLockWriteGuard<'a, T> = WriteGuard<'a, T>;
/// What `ReadGuard::map` gives: a guard for a part of the value.
pub type MappedRwLockReadGuard<'a, T> = lock_api::MappedRwLockReadGuard<'a, RawRwLock, T>;
/// What `WriteGuard::map` gives: a guard for a part of the value.
pub type MappedRwLockWriteGuard<'a, T> = lock_api::MappedRwLockWriteGuard<'a, RawRwLock, T>;

/// Turns a read guard into a write guard. `lock_api`'s own upgrade needs a third kind of guard,
/// which this lock does without.
///
/// ```
/// use mylib::{RwLock, TryUpgrade};
///
/// let names = RwLock::new(vec!["ada"]);
/// let reading = names.read();
/// if !reading.contains(&"bob") {
///     match reading.try_upgrade() {
///         Ok(mut writing) => writing.push("bob"),
///         Err(_reading) => unreachable!("there is no other reader"),
///     }
/// }
/// ```
pub trait TryUpgrade: Sized {
    /// The write guard.
    type Upgraded;

    /// Takes the write lock, ahead of waiting writers, if no other read lock is held. Otherwise it
    /// gives the read guard back. It never waits.
    fn try_upgrade(self) -> Result<Self::Upgraded, Self>;
}

impl<'a, T: ?Sized> TryUpgrade for ReadGuard<'a, T> {
    type Upgraded = WriteGuard<'a, T>;

    fn try_upgrade(self) -> Result<Self::Upgraded, Self> {
        let lock = Self::rwlock(&self);
        // SAFETY: the guard stands for a read lock, and is forgotten if that is no longer one.
        if !unsafe { lock.raw() }.try_upgrade() {
            return Err(self);
        }
        forget(self);
        // SAFETY: the write lock is held, and has no other guard.
        Ok(unsafe { lock.make_write_guard_unchecked() })
    }
}

impl<T: ?Sized> TryUpgrade for ArcRwLockReadGuard<RawRwLock, T> {
    type Upgraded = ArcRwLockWriteGuard<RawRwLock, T>;

    fn try_upgrade(self) -> Result<Self::Upgraded, Self> {
        // SAFETY: the guard stands for a read lock, and is not dropped if that is no longer one.
        if !unsafe { Self::rwlock(&self).raw() }.try_upgrade() {
            return Err(self);
        }
        let guard = ManuallyDrop::new(self);
        // SAFETY: the old guard's `Arc` is moved out once. The write lock is held, and has no guard.
        Ok(unsafe { std::ptr::read(Self::rwlock(&guard)).make_arc_write_guard_unchecked() })
    }
}

// SAFETY: the models check that a writer excludes everyone else. Any thread may release.
unsafe impl lock_api::RawRwLock for RawRwLock {
    // SAFETY: zeros are an unlocked lock.
    const INIT: Self = unsafe { std::mem::zeroed() };
    type GuardMarker = GuardSend;

    #[inline]
    fn lock_shared(&self) {
        self.read();
    }

    #[inline]
    fn try_lock_shared(&self) -> bool {
        self.try_read(BehindWriters)
    }

    #[inline]
    unsafe fn unlock_shared(&self) {
        self.unlock_read();
    }

    #[inline]
    fn lock_exclusive(&self) {
        self.write();
    }

    #[inline]
    fn try_lock_exclusive(&self) -> bool {
        self.try_write()
    }

    #[inline]
    unsafe fn unlock_exclusive(&self) {
        self.unlock_write();
    }

    fn is_locked(&self) -> bool {
        self.is_write_locked() || self.readers() != 0
    }

    fn is_locked_exclusive(&self) -> bool {
        self.is_write_locked()
    }
}

// SAFETY: one atomic step puts a reader in the writer's place.
unsafe impl lock_api::RawRwLockDowngrade for RawRwLock {
    unsafe fn downgrade(&self) {
        Self::downgrade(self);
    }
}

// SAFETY: a timed lock that succeeds is a lock like any other.
unsafe impl lock_api::RawRwLockTimed for RawRwLock {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_shared_for(&self, timeout: Duration) -> bool {
        read_for(self, BehindWriters, timeout)
    }

    fn try_lock_shared_until(&self, end: Instant) -> bool {
        read_for(self, BehindWriters, time_until(end))
    }

    fn try_lock_exclusive_for(&self, timeout: Duration) -> bool {
        self.write_until(Some(&Deadline::after(timeout)))
    }

    fn try_lock_exclusive_until(&self, end: Instant) -> bool {
        self.try_lock_exclusive_for(time_until(end))
    }
}

// SAFETY: a reader that passes waiting writers still excludes them.
unsafe impl lock_api::RawRwLockRecursive for RawRwLock {
    fn lock_shared_recursive(&self) {
        self.read_until(PastWriters, None);
    }

    fn try_lock_shared_recursive(&self) -> bool {
        self.try_read(PastWriters)
    }
}

// SAFETY: as for the two traits that it joins.
unsafe impl lock_api::RawRwLockRecursiveTimed for RawRwLock {
    fn try_lock_shared_recursive_for(&self, timeout: Duration) -> bool {
        read_for(self, PastWriters, timeout)
    }

    fn try_lock_shared_recursive_until(&self, end: Instant) -> bool {
        read_for(self, PastWriters, time_until(end))
    }
}

fn read_for(lock: &RawRwLock, admission: Admission, timeout: Duration) -> bool {
    lock.read_until(admission, Some(&Deadline::after(timeout)))
}
