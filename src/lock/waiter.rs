//! One thread's wait on a condition variable, and how its signal reaches it.
//!
//! Each waiter sleeps on a word of its own, so a signal wakes exactly one thread. A broadcast first
//! has the kernel move the sleepers to one word, which wakes none of them, and then wakes them all
//! there. If it woke them one by one, each could take its core, and beside a busy program it would
//! wait a time slice for every sleeper.
//!
//! On many cores the woken threads help to wake the rest. Without that, a simulated broadcast to 256
//! threads takes over twice as long. The broadcast does not rely on their help, since a helper may
//! be suspended or have a low priority.

use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU16, AtomicU32, AtomicUsize};
use crate::sys::futex::Word;
use crate::sys::{self, Deadline};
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

/// A helper wakes no more than this, so that its own work is not held up for long.
const MOST_HELPED: u32 = 256;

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
    /// The futex at which it is asked to help wake others, or 0. SIGNALLED publishes it.
    helps_at: AtomicUsize,
}

crate::all_atomic!(Waiter {
    state,
    priority,
    ahead,
    previous,
    next,
    helps_at
});

impl Waiter {
    /// Waits for a signal, sleeping through `sleep`, which stands for [`sys::futex::wait`]. Returns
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
        if let gathered @ 1.. = self.helps_at.load(Relaxed) {
            sys::reached("a broadcast's helper");
            wait::wake_batches(Word(gathered), ANYONE, MOST_HELPED);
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

    /// Lets the waiter return, which ends its life. Gives its futex if it may be asleep.
    fn signal(&self) -> Option<Word> {
        let word = Word::from(&self.state);
        (self.state.swap(PICKED | SIGNALLED, Release) & ASLEEP != 0).then_some(word)
    }
}

/// Waiters that have been unlinked, and stay where they are until they are signalled.
#[must_use]
pub(super) struct Picked {
    first: *mut Waiter,
    last: *mut Waiter,
    count: u32,
}

impl Default for Picked {
    fn default() -> Self {
        Self {
            first: null_mut(),
            last: null_mut(),
            count: 0,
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
        self.count += 1;
    }

    #[inline]
    pub(super) fn signal(self) {
        if self.count > 1 {
            return self.signal_several();
        }
        // SAFETY: a picked waiter stays until it is signalled.
        if let Some(word) = unsafe { self.first.as_ref() }.and_then(Waiter::signal) {
            wait::wake(word, 1, ANYONE);
        }
    }

    /// A thread that has left may sleep at the same address again, and be moved in the waiter's
    /// place. It then gets a stray wake-up, which every sleeper has to bear.
    #[inline(never)]
    fn signal_several(self) {
        let place = AtomicU32::default();
        let gathered = Word::from(&place);
        let mut sleepers = 0;
        // SAFETY: a picked waiter stays until it is signalled, and `follow` reads its link first.
        for waiter in unsafe { follow(self.first) } {
            if wait::is_crowd(self.count) {
                waiter.helps_at.store(gathered.0, Relaxed);
            }
            let Some(word) = waiter.signal() else {
                continue;
            };
            sleepers += 1;
            if !sys::futex::requeue(word, gathered) {
                wait::wake(word, 1, ANYONE);
            }
        }
        if sleepers != 0 && !wait::wake_batches(gathered, ANYONE, sleepers) {
            wait::wake(gathered, ANYONE, ANYONE);
        }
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
