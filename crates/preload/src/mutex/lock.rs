//! What a mutex needs of its algorithm.

use crate::thread;
use mylib::sys::Deadline;

/// A lock that lies in a mutex and leaves the kind alone. Any thread may release it.
pub trait Lock {
    /// Whether it starts at byte 0 and ends before the kind. Otherwise it starts at byte 8.
    const COMES_FIRST: bool = false;

    fn try_acquire(&self) -> bool;
    fn acquire(&self, deadline: Option<&Deadline>) -> bool;
    /// If the lock is free, nothing changes.
    fn release(&self);
    fn is_held(&self) -> bool;

    /// Takes the lock if that needs no wait and passes over nobody who is owed it.
    #[inline(always)]
    fn acquire_at_once(&self) -> bool {
        self.try_acquire()
    }

    #[inline(always)]
    fn acquire_alone(&self) -> bool {
        self.try_acquire()
    }

    #[inline(always)]
    fn release_alone(&self) {
        self.release();
    }

    /// The mutex, which is free, is being destroyed.
    fn retire(&self) {}

    /// [`Self::acquire_at_once`], sparing a process with one thread the atomic instruction.
    #[inline(always)]
    fn enter(&self) -> bool {
        if thread::is_alone() {
            self.acquire_alone()
        } else {
            self.acquire_at_once()
        }
    }

    /// Likewise for [`Self::try_acquire`].
    #[inline(always)]
    fn try_enter(&self) -> bool {
        (thread::is_alone() && self.acquire_alone()) || self.try_acquire()
    }

    /// Likewise for [`Self::release`].
    #[inline(always)]
    fn leave(&self) {
        if thread::is_alone() {
            self.release_alone()
        } else {
            self.release()
        }
    }
}
