//! The core's three locks behind one interface.

use super::fifo::{Fifo, Queue};
use super::lock::Lock;
use mylib::lock::{RawMcsLock, RawMutex, RawTicketLock};
use mylib::sys::Deadline;
use std::sync::atomic::AtomicU16;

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
