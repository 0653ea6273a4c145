//! One thread's wait on a condition variable, and how its signal reaches it.
//!
//! Each waiter sleeps on a word of its own, so a signal wakes exactly one thread.
//!
//! A broadcast requeues the sleepers to one futex, which wakes none of them. If their mutex is ours
//! and is held, its next unlock wakes all but the first. Otherwise the broadcast wakes them itself.
//! Woken any sooner, they would take the holder's core only to sleep again on the mutex: beside busy
//! programs, a broadcast to 64 threads then takes three times as long.
//!
//! On many cores the woken threads help to wake the rest, which halves the time of a simulated
//! broadcast to 256. Nothing relies on that, since a helper may be suspended or have a low priority.
//!
//! # One schedule
//!
//! 1. Waiters A, B and C set ASLEEP, and sleep. Thread T takes their mutex and broadcasts.
//! 2. T unlinks all three, and sets PICKED in each. None can return until it is SIGNALLED.
//! 3. T clears B's ASLEEP, moves B to the mutex's second futex, and sets SIGNALLED. B sleeps on.
//! 4. T does the same for C, but a signal handler wakes C first. C sets ASLEEP and sleeps on its own
//!    word again. T sees the flag as it sets SIGNALLED, and wakes C there.
//! 5. T marks the mutex, which cannot be freed while A waits for it. Then it signals and wakes A.
//! 6. T's unlock finds the mark, and wakes B.

use super::RawMutex;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU16, AtomicU32, AtomicUsize};
use crate::sys::futex::Word;
use crate::sys::{self, Deadline};
use crate::wait::{self, ANYONE, Crowd, MOST_IN_BATCHES, Slept};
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
    /// The futex at which it is asked to help wake others, or 0. SIGNALLED publishes it.
    helps_at: AtomicUsize,
    /// The mutex that it takes next, if that is ours, or null.
    mutex: AtomicPtr<RawMutex>,
}

crate::all_atomic!(Waiter {
    state,
    priority,
    ahead,
    previous,
    next,
    helps_at,
    mutex
});

impl Waiter {
    /// A waiter that takes `mutex` once it is signalled, so that a broadcast need not wake it sooner.
    #[doc(hidden)]
    #[inline]
    pub fn returning_to(mutex: Option<&RawMutex>) -> Self {
        let mutex = mutex.map_or(null_mut(), |mutex| ptr::from_ref(mutex).cast_mut());
        Self {
            mutex: AtomicPtr::new(mutex),
            ..Self::default()
        }
    }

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
        if let requeued @ 1.. = self.helps_at.load(Relaxed) {
            sys::reached("a broadcast's helper");
            wait::wake_batches(Word(requeued), ANYONE, MOST_IN_BATCHES);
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

    /// Moves a picked waiter to the futex `requeued` if it is asleep. Returns whether it may be there.
    fn requeue(&self, requeued: Word) -> bool {
        let own = Word::from(&self.state);
        let is_asleep = self.state.fetch_and(!ASLEEP, Relaxed) & ASLEEP != 0;
        if is_asleep && !sys::futex::requeue(own, requeued) {
            wait::wake(own, 1, ANYONE);
        }
        is_asleep
    }

    /// Lets the waiter return, which ends its life, and wakes it if it sleeps on its own word.
    #[inline]
    fn signal(&self) {
        let own = Word::from(&self.state);
        // Pairs with `is_signalled`.
        if self.state.swap(PICKED | SIGNALLED, Release) & ASLEEP != 0 {
            wait::wake(own, 1, ANYONE);
        }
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
        // SAFETY: a picked waiter stays until it is signalled.
        match unsafe { self.first.as_ref() } {
            Some(first) if self.count > 1 => self.signal_several(first),
            Some(only) => only.signal(),
            None => {}
        }
    }

    #[inline(never)]
    fn signal_several(&self, first: &Waiter) {
        let address = first.mutex.load(Relaxed);
        // SAFETY: a waiter's mutex stays until it is signalled, and this one is then signalled last.
        let mutex = unsafe { address.as_ref() };
        // Real-time threads have to be woken in one step, or a less urgent one could come between.
        let mutex = mutex.filter(|_| first.priority.load(Relaxed) == 0);
        let start = mutex.map_or(self.first, |_| first.next.load(Relaxed));
        let place = AtomicU32::default();
        let requeued = mutex.map_or(Word::from(&place), RawMutex::second_futex);
        let mut has_requeued = false;
        // SAFETY: a picked waiter stays until it is signalled, and `follow` reads its link first.
        for waiter in unsafe { follow(start) } {
            if waiter.mutex.load(Relaxed) == address && waiter.requeue(requeued) {
                has_requeued = true;
                if wait::is_crowd(self.count) {
                    waiter.helps_at.store(requeued.0, Relaxed);
                }
            }
            waiter.signal();
        }
        let must_wake = has_requeued && !mutex.is_some_and(RawMutex::wake_requeued_at_unlock);
        if mutex.is_some() {
            first.signal();
        }
        if must_wake {
            wait::wake_crowd(requeued, ANYONE, self.count);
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
