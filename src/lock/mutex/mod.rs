//! The general mutex: whichever thread asks at the right moment gets it, but nobody starves.
//!
//! LOCKED alone decides exclusion. The other bits choose who goes next, and none relies on the
//! thread that set it: a waiter that is suspended, cancelled or lost in a fork blocks nobody.
//! This file has the unlock, and `contended` has the waiter's side.
//!
//! | State | Meaning | Who may take the lock |
//! |---|---|---|
//! | 0 | Free. A sleeper that was woken may be on its way | Anyone |
//! | LOCKED | Held, and the unlock need wake nobody | Nobody |
//! | LOCKED and SLEEPERS | Held, and the unlock wakes one sleeper | Nobody |
//! | LOCKED and REQUEUED | Held, and the unlock also wakes the sleepers that a broadcast has requeued | Nobody |
//! | CLAIMED | Free, and a spinning waiter has claimed the next turn | That waiter, or anyone after a moment |
//! | HANDED | Free, and kept for an overdue waiter that has been woken | Any overdue waiter, or anyone after 4 ms |
//! | OCCASIONAL | Free, and an occasional waiter has been woken | Anyone but a frequent waiter that has yet to sleep |
//!
//! # One schedule
//!
//! 1. A holds the lock. B and C set SLEEPERS, and sleep.
//! 2. A's unlock clears both bits and wakes B. Until B runs, A can lock and unlock with no system call.
//! 3. B finds the lock held again. It notes the time in `passed_over`, sets SLEEPERS, and sleeps.
//! 4. A millisecond later, an unlock by A finds that time overdue. It sets HANDED and wakes B.
//! 5. A asks again, finds HANDED, and has to wait. B takes the lock, and sets SLEEPERS for C.

mod contended;

use crate::sys::Deadline;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU8, AtomicU16, AtomicU32, fence};
use crate::sys::futex::Word;
use crate::wait::{self, ANYONE, MOST_IN_BATCHES, OVERDUE_AFTER, Stamp};

const LOCKED: u32 = 1;
/// The next unlock must wake a thread. It clears the bit, and the thread that it wakes sets it
/// again for the others. So while that one is on its way, further unlocks wake nobody.
const SLEEPERS: u32 = 2;
/// A sleeper has a real-time priority, so the kernel's order holds. Set and cleared with SLEEPERS.
const REAL_TIME: u32 = 4;
/// A spinning waiter wants the next turn. Cleared by whoever takes the lock, or stops spinning.
const CLAIMED: u32 = 8;
/// The free lock is kept for an overdue waiter that has just been woken. The bits from
/// [`STAMP_SHIFT`] up say since when. Set by an unlock, before it wakes that waiter; cleared by
/// whoever takes the lock, or by a waiter that has been woken and times out.
const HANDED: u32 = 16;
/// A broadcast has moved sleepers to the second futex. Set only with LOCKED; the unlock that clears
/// it wakes them all.
const REQUEUED: u32 = 32;
/// A count of the occasional waiters that have gone to sleep, and have not had the lock since. They
/// are woken first, and frequent waiters sleep meanwhile, since those would keep a woken thread from a
/// core for a time slice. Without this, an occasional waiter's 99th percentile on two simulated cores
/// is over 100 times as long. Each counts itself. If they leave the lock free for [`OVERDUE_AFTER`],
/// another waiter clears the count.
const OCCASIONAL: u32 = 0xff * ONE_OCCASIONAL;
const ONE_OCCASIONAL: u32 = 1 << 8;
const STAMP_SHIFT: u32 = 16;

/// The futex masks: of every sleeper, of the one in `passed_over`, and of those in [`OCCASIONAL`].
const SLEEPER_MASK: u32 = 1;
const OVERDUE_MASK: u32 = 2;
const OCCASIONAL_MASK: u32 = 4;

/// A mutex. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawMutex {
    state: AtomicU32,
    /// The oldest [`Stamp`] of a sleeper that was woken in vain, or 0. Like the fields below, it is a
    /// hint that may be wrong.
    passed_over: AtomicU16,
    /// How many threads are spinning. If that is too high, others take needless turns at the gate.
    spinners: AtomicU8,
    /// How often spinning has won this lock lately. Waking an occasional waiter first costs the others
    /// a sleep each, so it is done only while this is high enough, and lowers it. It does not rise while
    /// one is counted, or they could follow each other for ever and starve the other sleepers.
    savings: AtomicU8,
}

crate::all_atomic!(RawMutex {
    state,
    passed_over,
    spinners,
    savings
});

impl RawMutex {
    /// Takes the lock.
    #[inline]
    pub fn lock(&self) {
        self.lock_until(None);
    }

    /// Takes the lock, unless the deadline comes first.
    #[inline]
    pub fn lock_until(&self, deadline: Option<&Deadline>) -> bool {
        self.lock_at_once() || self.lock_contended(deadline)
    }

    /// Takes the lock if nobody holds it, or is just about to.
    #[inline]
    pub fn try_lock(&self) -> bool {
        // Pairs with the release in `unlock`.
        match self.state.compare_exchange(0, LOCKED, Acquire, Relaxed) {
            Ok(_) => true,
            Err(state) => state & LOCKED == 0 && self.try_reserved(),
        }
    }

    /// The first step of [`Self::lock`]. Unlike a try, it fails if the lock is free but has any flag set.
    #[inline]
    pub fn lock_at_once(&self) -> bool {
        self.change(0, LOCKED)
    }

    /// Takes the lock, if it is free, without an atomic instruction. For a process with one thread.
    #[inline]
    pub fn try_lock_alone(&self) -> bool {
        let is_free = self.state.load(Relaxed) == 0;
        if is_free {
            self.state.store(LOCKED, Relaxed);
        }
        is_free
    }

    /// Frees the lock and wakes nobody. For a process with one thread.
    #[inline]
    pub fn unlock_alone(&self) {
        self.state.store(0, Relaxed);
    }

    /// Whether a thread held the lock a moment ago. If not, the last unlock has finished with it.
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.state.load(Acquire) & LOCKED != 0
    }

    #[inline(always)]
    fn change(&self, from: u32, to: u32) -> bool {
        // Pairs with the release in `unlock`.
        self.state
            .compare_exchange(from, to, Acquire, Relaxed)
            .is_ok()
    }

    /// Releases the lock. If it is free, nothing changes.
    #[inline]
    pub fn unlock(&self) {
        self.unlock_before(false, || {});
    }

    /// Releases the lock, and runs `next` before the system call that wakes the next sleeper, or all
    /// of them if it `wakes_all`.
    #[inline(always)]
    pub(crate) fn unlock_before(&self, wakes_all: bool, next: impl FnOnce()) {
        match self.state.compare_exchange(LOCKED, 0, Release, Relaxed) {
            Ok(_) => next(),
            Err(state) => self.unlock_contended(state, wakes_all, next),
        }
    }

    #[cold]
    #[inline(never)]
    fn unlock_contended(&self, state: u32, wakes_all: bool, next: impl FnOnce()) {
        if state & LOCKED == 0 {
            return next();
        }
        let (word, second) = (Word::from(&self.state), self.second_futex());
        let is_handed = state & (SLEEPERS | REAL_TIME) == SLEEPERS && self.wake_overdue();
        let before = if is_handed {
            let handed = HANDED | u32::from(Stamp::now().0) << STAMP_SHIFT;
            // The waiter may have gone back to sleep, and those who met it must learn of HANDED.
            let hand =
                |state| Some(state & OCCASIONAL | if state & HANDED != 0 { handed } else { 0 });
            let (Ok(before) | Err(before)) = self.state.fetch_update(Release, Relaxed, hand);
            before
        } else {
            self.state.fetch_and(CLAIMED | OCCASIONAL, Release)
        };
        // From here on the lock may have been freed.
        next();
        if wakes_all && (state | before) & SLEEPERS != 0 {
            wait::wake(word, ANYONE, ANYONE);
        } else if before & SLEEPERS != 0 {
            wake_next(word, before, is_handed);
        }
        if before & REQUEUED != 0 {
            // Pairs with `wake_requeued_at_unlock`, so that the sleepers are there by now.
            fence(Acquire);
            wait::wake_crowd(second, ANYONE, MOST_IN_BATCHES);
        }
    }

    /// A futex that the lock's own waiters never use. Only its address matters.
    #[doc(hidden)]
    pub fn second_futex(&self) -> Word {
        Word(std::ptr::from_ref(&self.passed_over).addr())
    }

    /// Has the next unlock wake all who sleep at the second futex. Returns false if the lock is free.
    pub(super) fn wake_requeued_at_unlock(&self) -> bool {
        let mark = |state| (state & LOCKED != 0).then_some(state | REQUEUED);
        self.state.fetch_update(Release, Relaxed, mark).is_ok()
    }

    /// Wakes the waiter that is owed the next turn. Returns false if there is none, or it was not
    /// asleep: then it may be suspended, and is not waited for.
    fn wake_overdue(&self) -> bool {
        let oldest = Stamp(self.passed_over.load(Relaxed));
        if oldest.0 == 0 || oldest.age() < OVERDUE_AFTER {
            return false;
        }
        self.passed_over.store(0, Relaxed);
        let offer = |state| Some(state & !SLEEPERS | HANDED);
        let _ = self.state.fetch_update(Relaxed, Relaxed, offer);
        let was_asleep = wait::wake((&self.state).into(), ANYONE, OVERDUE_MASK);
        if !was_asleep {
            self.state.fetch_or(SLEEPERS, Relaxed);
        }
        was_asleep
    }

    /// Frees the lock and forgets its waiters. For a forked child, where they are all gone.
    pub fn reset(&self) {
        self.state.store(0, Relaxed);
        self.passed_over.store(0, Relaxed);
        self.spinners.store(0, Relaxed);
        self.savings.store(0, Relaxed);
    }
}

/// Wakes a sleeper after an unlock from the state `before`. If the lock is kept for the overdue
/// waiter, that one may have gone back to sleep, and comes first. Otherwise an occasional one does.
fn wake_next(word: Word, before: u32, is_handed: bool) {
    let has_woken = match before & REAL_TIME {
        0 if is_handed => wait::wake(word, ANYONE, OVERDUE_MASK),
        0 if before & OCCASIONAL != 0 => wait::wake(word, 1, OCCASIONAL_MASK),
        _ => false,
    };
    if !has_woken {
        wait::wake(word, 1, ANYONE);
    }
}
