//! Finding out whether a release has to wake anybody, without touching the lock afterwards.
//!
//! Once a lock is released its next owner may free it, so the releaser looks for sleepers *before*
//! its store. A thread may go to sleep between the look and the store. To catch that, each sleeper
//! also bumps a counter in a fixed table, which the releaser reads on both sides of the release:
//!
//! ```text
//! releaser                         sleeper
//! read the counter                 mark the watch
//! read the watch                   bump the counter
//! release                          fence
//! fence                            test its condition
//! read the counter again           sleep
//! ```
//!
//! Either the sleeper sees the release, or the releaser sees the mark or the bump. Locks that share
//! a counter cost each other a rare needless wake-up, and nothing else.
//!
//! While nobody sleeps, the releaser's fence is a light one, so that unlocking is a plain store.
//! The first sleeper pays with a heavy fence, and turns the releasers' fences into full ones until
//! the lock has been calm for a while.

use super::spread;
use crate::sys;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sys::atomic::{AtomicU32, fence};
use std::cell::Cell;

/// Releasers must use a full fence. Set by a sleeper; cleared, with SETTLED, by a releaser.
const WATCHED: u32 = 1;
/// A heavy fence has followed WATCHED, so later sleepers need none. Only the sleeper that set
/// WATCHED sets this, so a slow one cannot vouch for a later round.
const SETTLED: u32 = 2;

/// A thread goes back to light fences on one in this many releases that find no sleeper. That
/// spreads a heavy fence of some microseconds to about a nanosecond for each release.
const CALM_RELEASES: u32 = sys::scale(4096, 1) as u32;
const COUNTERS: usize = sys::scale(1024, 1);

sys::global!(unsafe fn counters() -> [AtomicU32; COUNTERS]);
sys::per_thread!(unsafe fn calm_releases() -> Cell<u32>);

/// The word in a lock through which sleepers make themselves known.
///
/// With `PLAIN`, releases may be plain stores. Without it each must end in a `SeqCst`
/// read-modify-write, and no sleeper ever needs a heavy fence.
#[derive(Default)]
#[repr(transparent)]
pub struct Watch<const PLAIN: bool = true>(AtomicU32);

/// What a releaser saw before its release. It does not refer to the lock.
pub struct Look<const PLAIN: bool> {
    counter: &'static AtomicU32,
    count: u32,
    word: u32,
}

impl<const PLAIN: bool> Watch<PLAIN> {
    /// The lowest bit that is free for marks.
    pub const FIRST_MARK: u32 = 4;

    /// The sleeper's side: sets these marks, if any. Test the condition after this, then sleep.
    pub fn announce(&self, marks: u32) {
        let watched = if PLAIN { WATCHED } else { 0 };
        // Release pairs with `clear`; Acquire with the setting of SETTLED.
        let before = self.0.fetch_or(marks | watched, AcqRel);
        // Pairs with `look`: whoever sees the bump sees the mark.
        self.counter().fetch_add(1, Release);
        if !PLAIN || before & SETTLED != 0 {
            return fence(SeqCst);
        }
        sys::heavy_fence();
        if before & WATCHED == 0 {
            self.0.fetch_or(SETTLED, Release);
        }
    }

    /// Takes marks off again.
    pub fn clear(&self, marks: u32) {
        // Pairs with `announce`: what the sleeper read before, it read before our wake-up.
        self.0.fetch_and(!marks, Acquire);
    }

    /// Adds to the marks, wrapping, for a user that keeps a count in them. Announce afterwards.
    pub fn add(&self, amount: u32) {
        self.0.fetch_add(amount, Relaxed);
    }

    /// The releaser's side: call this before the release, and [`Look::missed_a_sleeper`] after it.
    #[inline(always)]
    pub fn look(&self) -> Look<PLAIN> {
        let counter = self.counter();
        // Pairs with the bump in `announce`.
        let count = counter.load(Acquire);
        Look {
            counter,
            count,
            word: self.0.load(Relaxed),
        }
    }

    /// Notes a release that found no sleeper. Call it before that release.
    #[inline]
    pub fn note_calm(&self) {
        let calm = calm_releases();
        calm.set(calm.get().wrapping_add(1));
        if PLAIN && calm.get().is_multiple_of(CALM_RELEASES) {
            let _ = self
                .0
                .compare_exchange(WATCHED | SETTLED, 0, Relaxed, Relaxed);
        }
    }

    /// Forgets every sleeper. For a forked child, where there are none.
    pub fn reset(&self) {
        self.0.store(0, Relaxed);
    }

    #[inline(always)]
    fn counter(&self) -> &'static AtomicU32 {
        &counters()[spread(std::ptr::from_ref(self).addr(), COUNTERS)]
    }
}

impl<const PLAIN: bool> Look<PLAIN> {
    /// Whether nobody has slept here lately.
    #[inline(always)]
    pub fn is_calm(&self) -> bool {
        self.word == 0
    }

    /// The marks that sleepers had made.
    #[inline(always)]
    pub fn marks(&self) -> u32 {
        self.word & !(WATCHED | SETTLED)
    }

    /// Whether a thread may have gone to sleep since the look, without seeing the release.
    #[inline(always)]
    pub fn missed_a_sleeper(&self) -> bool {
        if !PLAIN {
            sys::fence_after_rmw();
        } else if self.is_calm() {
            sys::light_fence();
        } else {
            fence(SeqCst);
        }
        self.counter.load(Relaxed) != self.count
    }
}
