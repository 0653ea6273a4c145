//! The condition variable: a queue of waiters, each on its own thread's stack.
//!
//! A signal picks its waiter under the queue's lock, so it cannot be lost, stolen by a later
//! waiter, or invented. If the lock is held, the signal is left for its holder to deliver. A waiter
//! that was picked never touches the condition variable again.
//!
//! | A waiter is | Who makes it so | What follows |
//! |---|---|---|
//! | Queued | Itself, before it releases its mutex | It waits on its own word, as `waiter` describes |
//! | Picked | A signaller, which unlinks it | It can no longer time out, and waits to be signalled |
//! | Signalled | That signaller, after releasing the queue's lock | It returns |
//! | Leaving | Itself, at its deadline, unless it was picked | Signals skip it, and it unlinks itself |
//!
//! # One schedule
//!
//! 1. A and B are queued. A's deadline comes, so it marks itself as leaving and locks the queue.
//! 2. S signals, finds the queue locked, adds one signal to the lock's word, and returns.
//! 3. A unlinks itself. Its release of the lock fails, since the word has changed.
//! 4. A takes that signal, picks B, releases the lock, and signals B.

use super::waiter::{self, Picked, Waiter};
use super::{RawMutex, abort_on_unwind};
use crate::sys::Deadline;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU16, AtomicU32};
use crate::sys::{self, futex::Word};
use crate::wait::{self, ANYONE, Crowd, ForkStamp};
use crossbeam_utils::CachePadded;
use std::ptr::{self, null_mut};

/// The queue's lock is held. Without this the whole word is 0.
const LOCKED: u32 = 1;
/// A thread sleeps until the lock is released.
const PARKED: u32 = 2;
/// The bits above count the signals that the holder has to deliver.
const ONE_SIGNAL: u32 = 4;

/// A condition variable for any kind of mutex. Zero is ready for use.
#[derive(Default)]
#[repr(C)]
pub struct RawCondvar {
    head: AtomicPtr<Waiter>,
    tail: AtomicPtr<Waiter>,
    lock: AtomicU32,
    /// The waiters in the queue, wrapping. It tells them how to wait.
    length: AtomicU16,
    fork: ForkStamp,
}

crate::all_atomic!(RawCondvar {
    head,
    tail,
    lock,
    length,
    fork
});

impl RawCondvar {
    /// Joins the queue, calls `unlock`, and waits for a signal. Returns false if the deadline came
    /// first. The caller takes its mutex again.
    #[inline]
    pub fn wait_until(&self, deadline: Option<&Deadline>, unlock: impl FnOnce()) -> bool {
        self.wait_returning_to(None, deadline, unlock)
    }

    /// Like [`Self::wait_until`], for a caller that takes `mutex` next. A broadcast may then leave it
    /// asleep for as long as that is held.
    #[doc(hidden)]
    #[inline]
    pub fn wait_returning_to(
        &self,
        mutex: Option<&RawMutex>,
        deadline: Option<&Deadline>,
        unlock: impl FnOnce(),
    ) -> bool {
        // Across two cache lines, a simulated hand-over between two threads takes 1.6 times as long.
        let waiter = CachePadded::new(Waiter::returning_to(mutex));
        // SAFETY: the waiter stays here until it has been signalled or has left.
        abort_on_unwind(|| unsafe {
            self.enqueue(&waiter);
            unlock();
            waiter.wait_until(deadline) || !Self::leave(self, &waiter)
        })
    }

    /// The first step of a wait, for a caller that has to sleep in its own way. The waiter goes
    /// behind all whose priority is at least its own.
    ///
    /// # Safety
    /// `waiter` must be new. It, and any mutex that it returns to, must stay where they are until it
    /// has seen its signal or [`Self::leave`] has returned.
    pub unsafe fn enqueue(&self, waiter: &Waiter) {
        let priority = u16::from(sys::priority());
        waiter.priority.store(priority, Relaxed);
        self.lock_queue();
        let ahead = self.length.load(Relaxed);
        self.length.store(ahead.wrapping_add(1), Relaxed);
        waiter.ahead.store(ahead, Relaxed);
        let (mut previous, mut next) = (self.tail.load(Relaxed), null_mut());
        // SAFETY: queued waiters are alive while the queue is locked.
        while let Some(other) = unsafe { previous.as_ref() }
            && priority > 0
            && priority > other.priority.load(Relaxed)
        {
            (previous, next) = (other.previous.load(Relaxed), previous);
        }
        let waiter = ptr::from_ref(waiter).cast_mut();
        self.link(waiter, next);
        self.link(previous, waiter);
        self.unlock_queue(0).signal();
    }

    /// Gives up a wait. Returns false if a signal got there first; the waiter has then consumed it,
    /// and the condition variable, which may be gone, was not touched.
    ///
    /// # Safety
    /// `waiter` must have been queued on `this`.
    pub unsafe fn leave(this: *const Self, waiter: &Waiter) -> bool {
        if !waiter.begin_leaving() {
            waiter.wait_until(None);
            return false;
        }
        // SAFETY: `broadcast` and `drain` wait for a leaving waiter, so `this` is alive.
        let this = unsafe { &*this };
        this.lock_queue();
        this.unlink(waiter);
        this.unlock_queue(0).signal();
        true
    }

    /// Wakes the thread that has waited longest, if any. It never sleeps.
    #[inline]
    pub fn signal(&self) {
        if !self.head.load(Relaxed).is_null() {
            self.signal_one();
        }
    }

    #[inline(never)]
    fn signal_one(&self) {
        self.settle();
        // Signals beyond what the word can count would find no waiter.
        let lock_or_leave = |lock: u32| match lock {
            0 => Some(LOCKED),
            _ => lock.checked_add(ONE_SIGNAL),
        };
        // Pairs with `unlock_queue`, either way.
        if self.lock.fetch_update(AcqRel, Relaxed, lock_or_leave) == Ok(0) {
            self.unlock_queue(1).signal();
        }
    }

    /// Wakes every waiting thread.
    #[inline]
    pub fn broadcast(&self) {
        // The first Acquire pairs with `link`, so that the lock is seen held until a leaver is done.
        if !self.head.load(Acquire).is_null() || self.lock.load(Acquire) != 0 {
            self.signal_all();
        }
    }

    #[inline(never)]
    fn signal_all(&self) {
        self.lock_queue();
        let has_leavers = self.waiters().filter(|waiter| !waiter.pick()).count() != 0;
        let picked = self.unlock_queue(u32::MAX);
        // Whoever we wake, or our caller, may free the condition variable at once.
        if has_leavers {
            self.drain();
        }
        picked.signal();
    }

    /// Waits for the threads that have timed out to finish with the condition variable. Returns
    /// false if others are still waiting.
    pub fn drain(&self) -> bool {
        let mut has_waiters = false;
        wait::poll(|| {
            self.lock_queue();
            has_waiters = self.waiters().any(|waiter| !waiter.is_leaving());
            let is_settled = has_waiters || self.head.load(Relaxed).is_null();
            self.unlock_queue(0).signal();
            is_settled
        });
        !has_waiters
    }

    fn waiters(&self) -> impl Iterator<Item = &Waiter> {
        // SAFETY: callers hold the queue's lock, without which no waiter leaves.
        unsafe { waiter::follow(self.head.load(Relaxed)) }
    }

    /// Makes two waiters neighbours. Null stands for an end of the queue.
    fn link(&self, first: *mut Waiter, second: *mut Waiter) {
        // SAFETY: callers hold the queue's lock, without which no waiter leaves.
        let (before, after) = unsafe { (first.as_ref(), second.as_ref()) };
        let forward = before.map_or(&self.head, |before| &before.next);
        let backward = after.map_or(&self.tail, |after| &after.previous);
        // Pairs with `broadcast`.
        forward.store(second, Release);
        backward.store(first, Relaxed);
    }

    fn unlink(&self, waiter: &Waiter) {
        self.link(waiter.previous.load(Relaxed), waiter.next.load(Relaxed));
        let length = self.length.load(Relaxed);
        self.length.store(length.wrapping_sub(1), Relaxed);
    }

    fn lock_queue(&self) {
        self.settle();
        // Pairs with `unlock_queue`.
        let take = || {
            self.lock
                .compare_exchange(0, LOCKED, Acquire, Relaxed)
                .is_ok()
        };
        if take()
            || wait::awake(Crowd::Queue(1), None, || {
                self.lock.load(Relaxed) == 0 && take()
            })
        {
            return;
        }
        while !take() {
            let park = |lock| (lock != 0).then_some(lock | PARKED);
            if let Ok(lock) = self.lock.fetch_update(Relaxed, Relaxed, park) {
                wait::sleep(&self.lock, lock | PARKED, ANYONE, None);
            }
        }
    }

    /// Picks a waiter for each of `signals`, and of those left meanwhile, and releases the lock.
    fn unlock_queue(&self, mut signals: u32) -> Picked {
        let (mut picked, word) = (Picked::default(), Word::from(&self.lock));
        let mut lock = LOCKED;
        loop {
            let candidates = self.waiters().filter(|waiter| waiter.pick());
            for waiter in candidates.take(signals as usize) {
                self.unlink(waiter);
                picked.push(waiter);
            }
            // Pairs with `lock_queue` and `signal_one`.
            if self
                .lock
                .compare_exchange(lock, 0, Release, Relaxed)
                .is_ok()
            {
                break;
            }
            let before = self.lock.fetch_and(LOCKED | PARKED, Acquire);
            (signals, lock) = (before / ONE_SIGNAL, before % ONE_SIGNAL);
        }
        if lock & PARKED != 0 {
            wait::wake(word, ANYONE, ANYONE);
        }
        picked
    }

    #[inline(always)]
    fn settle(&self) {
        self.fork.settle(|| {
            self.link(null_mut(), null_mut());
            self.length.store(0, Relaxed);
            self.lock.store(0, Relaxed);
        });
    }
}
