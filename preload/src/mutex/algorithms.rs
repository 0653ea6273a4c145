//! The core's three locks behind one interface.

use super::fifo::{Fifo, Queue};
use crate::thread;
use mylib::lock::{RawMcsLock, RawMutex, RawTicketLock};
use mylib::sys::Deadline;
use std::sync::atomic::AtomicU16;

/// A lock that starts at byte 8 of a mutex and leaves the kind alone. Any thread may release it.
pub trait Lock {
    /// Takes the lock if that needs no wait and passes over nobody who is owed it.
    fn acquire_at_once(&self) -> bool;
    fn try_acquire(&self) -> bool;
    fn acquire(&self, deadline: Option<&Deadline>) -> bool;
    /// If the lock is free, nothing changes.
    fn release(&self);
    fn is_held(&self) -> bool;
    fn acquire_alone(&self) -> bool;
    fn release_alone(&self);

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

impl Lock for RawMutex {
    #[inline(always)]
    fn acquire_at_once(&self) -> bool {
        const { assert!(size_of::<Self>() <= 8, "the lock would cover the kind") };
        self.lock_at_once()
    }

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.try_lock()
    }

    #[inline(always)]
    fn acquire(&self, deadline: Option<&Deadline>) -> bool {
        self.lock_until(deadline)
    }

    #[inline(always)]
    fn release(&self) {
        self.unlock();
    }

    fn is_held(&self) -> bool {
        self.is_locked()
    }

    #[inline(always)]
    fn acquire_alone(&self) -> bool {
        self.try_lock_alone()
    }

    #[inline(always)]
    fn release_alone(&self) {
        self.unlock_alone();
    }
}

pub type Ticket = Fifo<TicketAfterKind>;
pub type Mcs = Fifo<RawMcsLock>;

#[repr(C)]
pub struct TicketAfterKind {
    kind: AtomicU16,
    lock: RawTicketLock,
}

impl Queue for TicketAfterKind {
    #[inline(always)]
    fn join(&self) {
        self.lock.lock();
    }

    #[inline(always)]
    fn join_if_empty(&self) -> bool {
        self.lock.try_lock()
    }

    #[inline(always)]
    fn advance(&self) {
        if self.lock.is_locked() {
            self.lock.unlock();
        }
    }

    fn is_empty(&self) -> bool {
        !self.lock.is_locked()
    }

    #[inline(always)]
    fn join_alone(&self) -> bool {
        self.lock.try_lock_alone()
    }

    #[inline(always)]
    fn clear_alone(&self) {
        self.lock.unlock_alone();
    }
}

/// A thread may hold any number of mutexes, so its node lives only while it waits.
impl Queue for RawMcsLock {
    #[inline(always)]
    fn join(&self) {
        self.lock_without_node();
    }

    #[inline(always)]
    fn join_if_empty(&self) -> bool {
        self.try_lock_without_node()
    }

    #[inline(always)]
    fn advance(&self) {
        if self.is_locked() {
            // SAFETY: the lock is held, and is never taken with a node.
            unsafe { self.unlock_without_node() };
        }
    }

    fn is_empty(&self) -> bool {
        !self.is_locked()
    }

    #[inline(always)]
    fn join_alone(&self) -> bool {
        self.try_lock_alone()
    }

    #[inline(always)]
    fn clear_alone(&self) {
        self.unlock_alone();
    }
}
