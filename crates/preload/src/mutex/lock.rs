//! What a mutex needs of its algorithm.

use crate::thread;
use mylib::sys::Deadline;

/// A lock that is stored inside a mutex, and does not change its kind. Any thread may release it.
pub trait Lock {
    /// Whether it starts at byte 0 and ends before the kind. Otherwise it starts at byte 8.
    const COMES_FIRST: bool = false;

    fn try_acquire(&self) -> bool;
    fn acquire(&self, deadline: Option<&Deadline>) -> bool;
    /// If the lock is free, nothing changes.
    fn release(&self);
    fn is_held(&self) -> bool;

    /// Takes the lock if that needs no wait and bypasses no waiter that has been promised the next turn.
    #[inline(always)]
    fn acquire_at_once(&self) -> bool {
        self.try_acquire()
    }

    /// A try without an atomic read-modify-write, for a process with one thread.
    #[inline(always)]
    fn acquire_alone(&self) -> bool {
        self.try_acquire()
    }

    /// A release that wakes nobody, for a process with one thread.
    #[inline(always)]
    fn release_alone(&self) {
        self.release();
    }

    /// The mutex, which is free, is being destroyed.
    fn destroy(&self) {}

    /// [`Self::acquire_at_once`], or [`Self::acquire_alone`] if the process has one thread.
    #[inline(always)]
    fn acquire_fast(&self) -> bool {
        if thread::is_single_threaded() {
            self.acquire_alone()
        } else {
            self.acquire_at_once()
        }
    }

    /// Likewise for [`Self::try_acquire`].
    #[inline(always)]
    fn try_acquire_fast(&self) -> bool {
        (thread::is_single_threaded() && self.acquire_alone()) || self.try_acquire()
    }

    /// Likewise for [`Self::release`].
    #[inline(always)]
    fn release_fast(&self) {
        if thread::is_single_threaded() {
            self.release_alone()
        } else {
            self.release()
        }
    }
}
