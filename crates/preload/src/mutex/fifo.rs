//! Timed waits for the queue locks, whose waiters cannot leave the queue.
//!
//! A timed waiter stays outside the queue, and takes the lock when the queue is empty. Under steady
//! contention it never would be. So while there is a timed waiter, an untimed thread that arrives is
//! *deferred*: it waits for one timed waiter to finish before it joins the queue. The queue therefore
//! drains, and no call is deferred more than once.
//!
//! | State | An untimed lock | A release |
//! |---|---|---|
//! | `timed` is 0 | Joins the queue | Only passes the lock on |
//! | `timed` is not 0 | Waits until `timed` is 0 or `finished` changes | Also wakes all who sleep on `futex` |
//!
//! The futex's value never changes, so a wake-up can be missed. Its sleepers therefore also look
//! again after timeouts that double in length.
//!
//! # One schedule
//!
//! 1. A holds the lock, and B is in the queue. T makes a timed call, adds 1 to `timed`, and sleeps.
//! 2. C arrives, finds `timed` set, notes `finished`, and sleeps.
//! 3. A's release passes the lock to B, and wakes T and C. Neither can go on, so they sleep again.
//! 4. B's release empties the queue, and wakes them. T takes the lock.
//! 5. T adds 1 to `finished`, subtracts 1 from `timed`, and wakes C. It would do so after a timeout too.
//! 6. C joins the queue, even if another timed waiter has arrived.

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

    /// This and the next are for a process with one thread.
    #[inline(always)]
    fn join_alone(&self) -> bool {
        self.join_if_empty()
    }

    #[inline(always)]
    fn clear_alone(&self) {
        self.advance();
    }

    fn destroy(&self) {}
}

/// The counts only decide who goes next; the queue orders memory. So they are all `Relaxed`.
#[repr(C)]
pub struct Fifo<Q> {
    /// Always 0. Timed waiters and deferred threads sleep on it.
    futex: AtomicU32,
    /// The number of timed waiters. Those beyond 255 wait without being counted.
    timed: AtomicU8,
    /// How many of them have finished, wrapping.
    finished: AtomicU8,
    fork: ForkStamp,
    queue: Q,
}

impl<Q: Queue> Fifo<Q> {
    #[cold]
    #[inline(never)]
    fn defer_to_timed_waiter(&self) {
        self.settle();
        let finished = self.finished.load(Relaxed);
        wait::poll_at(&self.futex, None, || {
            !self.has_timed_waiters() || self.finished.load(Relaxed) != finished
        });
    }

    #[inline(never)]
    fn acquire_timed(&self, deadline: &Deadline) -> bool {
        self.settle();
        let count = |timed: u8| timed.checked_add(1);
        let is_counted = self.timed.fetch_update(Relaxed, Relaxed, count).is_ok();
        let try_take = || self.queue.is_empty() && self.queue.join_if_empty();
        let is_taken = wait::poll_at(&self.futex, Some(deadline), try_take);
        if is_counted {
            self.finished.fetch_add(1, Relaxed);
            self.timed.fetch_sub(1, Relaxed);
            wait::wake((&self.futex).into(), ANYONE, ANYONE);
        }
        is_taken
    }

    #[inline(always)]
    fn has_timed_waiters(&self) -> bool {
        self.timed.load(Relaxed) != 0
    }

    /// In a forked child, drops the parent's timed waiters.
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
                "the queue must overlay `__kind`"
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
            return self.acquire_timed(deadline);
        }
        if self.has_timed_waiters() {
            self.defer_to_timed_waiter();
        }
        self.queue.join();
        true
    }

    #[inline(never)]
    fn release(&self) {
        // The next owner may free the mutex, so this is read before the release.
        let to_wake = self.has_timed_waiters().then(|| (&self.futex).into());
        self.queue.advance();
        if let Some(futex) = to_wake {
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

    fn destroy(&self) {
        self.queue.destroy();
    }
}
