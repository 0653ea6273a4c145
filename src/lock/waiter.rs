//! One thread's wait on a condition variable, and how its signal reaches it.
//!
//! The signaller wakes each sleeper itself. If woken waiters passed the wake-up on, one that is
//! suspended or has a low priority would keep the others asleep.

use crate::sys::Deadline;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU16, AtomicU32};
use crate::sys::futex::Word;
use crate::wait::{self, ANYONE, Crowd, Slept};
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
    pub(super) priority: AtomicU16,
    /// How many were waiting when it came.
    pub(super) ahead: AtomicU16,
    /// The links are guarded by the queue's lock, and belong to the signaller once it is unlinked.
    pub(super) previous: AtomicPtr<Waiter>,
    pub(super) next: AtomicPtr<Waiter>,
}

crate::all_atomic!(Waiter {
    state,
    priority,
    ahead,
    previous,
    next
});

impl Waiter {
    /// Waits for a signal, sleeping through `sleep`, which stands for [`crate::sys::futex::wait`]. Returns
    /// false, with the waiter still queued, if the deadline came first.
    #[inline]
    pub fn wait(
        &self,
        deadline: Option<&Deadline>,
        sleep: impl Fn(&AtomicU32, u32, u32, Option<&Deadline>) -> bool,
    ) -> bool {
        if self.wait_awake(deadline) {
            return true;
        }
        while let Some((word, expected)) = self.prepare_to_sleep() {
            if !sleep(word, expected, ANYONE, deadline) {
                return false;
            }
        }
        true
    }

    pub(super) fn wait_until(&self, deadline: Option<&Deadline>) -> bool {
        self.wait(deadline, |word, expected, mask, deadline| {
            wait::sleep(word, expected, mask, deadline) == Slept::Woken
        })
    }

    /// The first part of [`Self::wait`]. Returns whether the signal has come.
    pub fn wait_awake(&self, deadline: Option<&Deadline>) -> bool {
        let crowd = Crowd::Signal(self.ahead.load(Relaxed).into());
        wait::awake(crowd, deadline, || self.is_signalled())
    }

    /// Gives the futex and the value to sleep on, or `None` if the signal has come.
    pub fn prepare_to_sleep(&self) -> Option<(&AtomicU32, u32)> {
        while !self.is_signalled() {
            let state = self.state.fetch_or(ASLEEP, Relaxed) | ASLEEP;
            if state & SIGNALLED == 0 {
                return Some((&self.state, state));
            }
        }
        None
    }

    #[inline]
    fn is_signalled(&self) -> bool {
        // Pairs with `signal`.
        self.state.load(Acquire) & SIGNALLED != 0
    }

    /// Sets PICKED, unless the waiter is leaving.
    pub(super) fn pick(&self) -> bool {
        self.claim(PICKED, LEAVING)
    }

    /// Sets LEAVING, unless the waiter has been picked.
    pub(super) fn begin_leaving(&self) -> bool {
        self.claim(LEAVING, PICKED)
    }

    pub(super) fn is_leaving(&self) -> bool {
        self.state.load(Relaxed) & LEAVING != 0
    }

    fn claim(&self, bit: u32, rival: u32) -> bool {
        let claim = |state| (state & (bit | rival) == 0).then_some(state | bit);
        let (Ok(before) | Err(before)) = self.state.fetch_update(Relaxed, Relaxed, claim);
        before & rival == 0
    }

    /// Lets the waiter return, which ends its life.
    fn signal(&self) {
        let word = Word::from(&self.state);
        if self.state.swap(PICKED | SIGNALLED, Release) & ASLEEP != 0 {
            wait::wake(word, 1, ANYONE);
        }
    }
}

/// Waiters that have been unlinked, and stay where they are until they are signalled.
#[must_use]
pub(super) struct Picked {
    first: *mut Waiter,
    last: *mut Waiter,
}

impl Default for Picked {
    fn default() -> Self {
        Self {
            first: null_mut(),
            last: null_mut(),
        }
    }
}

impl Picked {
    pub(super) fn push(&mut self, waiter: &Waiter) {
        waiter.next.store(null_mut(), Relaxed);
        let waiter = ptr::from_ref(waiter).cast_mut();
        // SAFETY: a picked waiter stays until it is signalled.
        match unsafe { self.last.as_ref() } {
            Some(last) => last.next.store(waiter, Relaxed),
            None => self.first = waiter,
        }
        self.last = waiter;
    }

    #[inline]
    pub(super) fn signal(self) {
        // SAFETY: a picked waiter stays until it is signalled, and `follow` reads its link first.
        unsafe { follow(self.first) }.for_each(Waiter::signal);
    }
}

/// Walks a list, reading each waiter's link before yielding the waiter.
///
/// # Safety
/// Each waiter must be alive until it has been yielded.
pub(super) unsafe fn follow<'a>(mut next: *mut Waiter) -> impl Iterator<Item = &'a Waiter> {
    std::iter::from_fn(move || {
        // SAFETY: the caller's promise.
        let waiter = unsafe { next.as_ref() }?;
        next = waiter.next.load(Relaxed);
        Some(waiter)
    })
}
