//! Timed waits for the locks whose queue nobody can leave.
//!
//! A timed waiter stays outside the queue, and takes the lock when the queue is empty. Under steady
//! contention it never would be, so newcomers hold back until one timed waiter has finished. The
//! queue therefore drains, and no newcomer holds back more than once.

use super::lock::Lock;
use mylib::sys::Deadline;
use mylib::sys::atomic::Ordering::Relaxed;
use mylib::sys::atomic::{AtomicU8, AtomicU32};
use mylib::wait::{self, ANYONE, ForkStamp};

/// A lock whose waiters cannot give up. Most serve in order of arrival.
pub trait Queue {
    /// Returns once the caller holds the lock.
    fn join(&self);
    fn join_if_empty(&self) -> bool;
    /// Releases the lock, if it is held.
    fn advance(&self);
    fn is_empty(&self) -> bool;

    #[inline(always)]
    fn join_alone(&self) -> bool {
        self.join_if_empty()
    }

    #[inline(always)]
    fn clear_alone(&self) {
        self.advance();
    }

    fn retire(&self) {}
}

/// The counts only decide who goes next; the queue orders memory. So they are all `Relaxed`.
#[repr(C)]
pub struct Fifo<Q> {
    /// Always 0. Both kinds of outsider nap on it, and are woken when they have reason to look.
    futex: AtomicU32,
    /// Timed waiters. Those that do not fit wait uncounted.
    timed: AtomicU8,
    /// How many of them have finished, wrapping.
    finished: AtomicU8,
    fork: ForkStamp,
    queue: Q,
}

impl<Q: Queue> Fifo<Q> {
    #[cold]
    #[inline(never)]
    fn hold_back(&self) {
        self.settle();
        let finished = self.finished.load(Relaxed);
        wait::poll_at(&self.futex, None, || {
            !self.has_timed_waiters() || self.finished.load(Relaxed) != finished
        });
    }

    #[inline(never)]
    fn wait_outside(&self, deadline: &Deadline) -> bool {
        self.settle();
        let count = |timed: u8| timed.checked_add(1);
        let is_counted = self.timed.fetch_update(Relaxed, Relaxed, count).is_ok();
        let enter = || self.queue.is_empty() && self.queue.join_if_empty();
        let entered = wait::poll_at(&self.futex, Some(deadline), enter);
        if is_counted {
            self.finished.fetch_add(1, Relaxed);
            self.timed.fetch_sub(1, Relaxed);
            wait::wake((&self.futex).into(), ANYONE, ANYONE);
        }
        entered
    }

    #[inline(always)]
    fn has_timed_waiters(&self) -> bool {
        self.timed.load(Relaxed) != 0
    }

    fn settle(&self) {
        self.fork.settle(|| self.timed.store(0, Relaxed));
    }
}

impl<Q: Queue> Lock for Fifo<Q> {
    #[inline(always)]
    fn acquire_at_once(&self) -> bool {
        const {
            assert!(
                std::mem::offset_of!(Self, queue) == 8,
                "it starts with the kind"
            )
        };
        !self.has_timed_waiters() && self.queue.join_if_empty()
    }

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.queue.join_if_empty()
    }

    #[inline(always)]
    fn acquire(&self, deadline: Option<&Deadline>) -> bool {
        if let Some(deadline) = deadline {
            return self.wait_outside(deadline);
        }
        if self.has_timed_waiters() {
            self.hold_back();
        }
        self.queue.join();
        true
    }

    #[inline(never)]
    fn release(&self) {
        let outsiders = self.has_timed_waiters().then(|| (&self.futex).into());
        self.queue.advance();
        if let Some(futex) = outsiders {
            wait::wake(futex, ANYONE, ANYONE);
        }
    }

    fn is_held(&self) -> bool {
        !self.queue.is_empty()
    }

    #[inline(always)]
    fn acquire_alone(&self) -> bool {
        self.queue.join_alone()
    }

    #[inline(always)]
    fn release_alone(&self) {
        self.queue.clear_alone();
    }

    fn retire(&self) {
        self.queue.retire();
    }
}
