//! The condition variable: a queue of waiters, each on its own thread's stack.
//!
//! A signal picks its waiter under the queue's lock, so it cannot be lost, stolen by a later
//! waiter, or invented. A waiter that was picked never touches the condition variable again.

use super::{RawMutex, abort_on_unwind};
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU32};
use crate::sys::{self, Deadline};
use crate::wait::{self, ANYONE, Crowd, ForkStamp};
use std::ptr::{self, null_mut};

/// Set by the waiter before it sleeps.
const ASLEEP: u32 = 1;
/// Set by the signaller that unlinks the waiter. Excludes LEAVING.
const PICKED: u32 = 2;
/// Set by that signaller once it has finished with the queue. The waiter may then return.
const SIGNALLED: u32 = 4;
/// Set by a waiter that gives up, and will unlink itself. Excludes PICKED.
const LEAVING: u32 = 8;

/// One thread's wait.
#[derive(Default)]
#[repr(C)]
pub struct Waiter {
    state: AtomicU32,
    /// The links are guarded by the queue's lock, and belong to the signaller once PICKED is set.
    previous: AtomicPtr<Waiter>,
    next: AtomicPtr<Waiter>,
}

/// A condition variable for any kind of mutex. Zero is ready for use.
#[derive(Default)]
#[repr(C)]
pub struct RawCondvar {
    head: AtomicPtr<Waiter>,
    tail: AtomicPtr<Waiter>,
    lock: RawMutex,
    fork: ForkStamp,
}

impl RawCondvar {
    /// Joins the queue, calls `unlock`, and waits for a signal. Returns false if the deadline came
    /// first. The caller takes its mutex again.
    #[inline]
    pub fn wait_until(&self, deadline: Option<&Deadline>, unlock: impl FnOnce()) -> bool {
        let waiter = Waiter::default();
        // SAFETY: the waiter stays here until it has been signalled or has left.
        abort_on_unwind(|| unsafe {
            self.enqueue(&waiter);
            unlock();
            waiter.wait(deadline, wait::sleep) || !Self::leave(self, &waiter)
        })
    }

    /// The first step of a wait, for a caller that has to sleep in its own way.
    ///
    /// # Safety
    /// `waiter` must be new, and stay where it is until [`Waiter::wait`] has returned true or
    /// [`Self::leave`] has returned.
    pub unsafe fn enqueue(&self, waiter: &Waiter) {
        self.lock_queue();
        let tail = self.tail.load(Relaxed);
        waiter.previous.store(tail, Relaxed);
        // SAFETY: queued waiters are alive while the queue is locked.
        let link = unsafe { tail.as_ref() }.map_or(&self.head, |tail| &tail.next);
        link.store(ptr::from_ref(waiter).cast_mut(), Release);
        self.tail.store(ptr::from_ref(waiter).cast_mut(), Relaxed);
        self.lock.unlock();
    }

    /// Gives up a wait. Returns false if a signal got there first; the waiter has then consumed it,
    /// and the condition variable, which may be gone, was not touched.
    ///
    /// # Safety
    /// `waiter` must have been queued on `this`.
    pub unsafe fn leave(this: *const Self, waiter: &Waiter) -> bool {
        if !waiter.claim(LEAVING) {
            waiter.wait(None, wait::sleep);
            return false;
        }
        // SAFETY: a signaller that meets a leaving waiter waits for it, so `this` is alive.
        let this = unsafe { &*this };
        this.lock_queue();
        this.unlink(waiter);
        this.lock.unlock();
        true
    }

    /// Wakes the thread that has waited longest, if any.
    #[inline]
    pub fn signal(&self) {
        if !self.is_idle() {
            self.wake(1);
        }
    }

    /// Wakes every waiting thread.
    #[inline]
    pub fn broadcast(&self) {
        if !self.is_idle() {
            self.wake(usize::MAX);
        }
    }

    /// Waits for the threads that have timed out to finish with the condition variable. Returns
    /// false if others are still waiting.
    pub fn drain(&self) -> bool {
        let mut has_waiters = false;
        wait::poll(|| {
            self.lock_queue();
            let mut states = self.waiters().map(|waiter| waiter.state.load(Relaxed));
            has_waiters = states.any(|state| state & LEAVING == 0);
            let is_settled = has_waiters || self.head.load(Relaxed).is_null();
            self.lock.unlock();
            is_settled
        });
        !has_waiters
    }

    /// No thread waits, and none that gave up is still inside.
    #[inline(always)]
    fn is_idle(&self) -> bool {
        // Acquire pairs with `unlink`, so that the lock is seen held until the leaver is done.
        self.head.load(Acquire).is_null() && !self.lock.is_locked()
    }

    #[inline(never)]
    fn wake(&self, most: usize) {
        let picked = AtomicPtr::default();
        let (mut last_link, mut count, mut met_leaver) = (&picked, 0, false);
        self.lock_queue();
        for waiter in self.waiters() {
            if !waiter.claim(PICKED) {
                met_leaver = true;
                continue;
            }
            self.unlink(waiter);
            waiter.next.store(null_mut(), Relaxed);
            last_link.store(ptr::from_ref(waiter).cast_mut(), Relaxed);
            last_link = &waiter.next;
            count += 1;
            if count == most {
                break;
            }
        }
        self.lock.unlock();
        // Whoever we wake, or our caller, may free the condition variable at once.
        if met_leaver {
            self.drain();
        }
        // SAFETY: a picked waiter stays until it is signalled, and `follow` reads its link first.
        unsafe { follow(&picked) }.for_each(Waiter::signal);
    }

    fn waiters(&self) -> impl Iterator<Item = &Waiter> {
        // SAFETY: callers hold the queue's lock, without which no waiter leaves.
        unsafe { follow(&self.head) }
    }

    fn unlink(&self, waiter: &Waiter) {
        let (previous, next) = (waiter.previous.load(Relaxed), waiter.next.load(Relaxed));
        // SAFETY: callers hold the queue's lock, without which no waiter leaves.
        let (before, after) = unsafe { (previous.as_ref(), next.as_ref()) };
        // Pairs with `is_idle`.
        before
            .map_or(&self.head, |before| &before.next)
            .store(next, Release);
        after
            .map_or(&self.tail, |after| &after.previous)
            .store(previous, Relaxed);
    }

    fn lock_queue(&self) {
        self.fork.settle(|| {
            self.head.store(null_mut(), Relaxed);
            self.tail.store(null_mut(), Relaxed);
            self.lock.reset();
        });
        self.lock.lock();
    }
}

/// Walks a list, reading each waiter's link before yielding the waiter.
///
/// # Safety
/// Each waiter must be alive until it has been yielded.
unsafe fn follow<'a>(first: &AtomicPtr<Waiter>) -> impl Iterator<Item = &'a Waiter> + use<'a> {
    let mut next = first.load(Relaxed);
    std::iter::from_fn(move || {
        // SAFETY: the caller's promise.
        let waiter = unsafe { next.as_ref() }?;
        next = waiter.next.load(Relaxed);
        Some(waiter)
    })
}

impl Waiter {
    /// Waits for a signal, sleeping through `sleep`, which stands for [`wait::sleep`]. Returns
    /// false, with the waiter still queued, if the deadline came first.
    #[inline]
    pub fn wait(
        &self,
        deadline: Option<&Deadline>,
        sleep: impl Fn(&AtomicU32, u32, u32, Option<&Deadline>) -> bool,
    ) -> bool {
        // Both Acquires pair with `signal`.
        if wait::linger(Crowd::UNKNOWN, deadline, || {
            self.state.load(Acquire) & SIGNALLED != 0
        }) {
            return true;
        }
        loop {
            let state = self.state.fetch_or(ASLEEP, Acquire) | ASLEEP;
            if state & SIGNALLED != 0 {
                return true;
            }
            if !sleep(&self.state, state, ANYONE, deadline) {
                return false;
            }
        }
    }

    /// Sets PICKED or LEAVING, unless the other is set.
    fn claim(&self, bit: u32) -> bool {
        let claim = |state| (state & (PICKED | LEAVING) == 0).then_some(state | bit);
        self.state.fetch_update(Relaxed, Relaxed, claim).is_ok()
    }

    fn signal(&self) {
        let word = &raw const self.state;
        if self.state.swap(PICKED | SIGNALLED, Release) & ASLEEP != 0 {
            sys::futex::wake(word, 1, ANYONE);
        }
    }
}
