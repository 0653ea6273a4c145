//! The general mutex: whoever asks at the right moment gets it, but nobody starves.
//!
//! LOCKED alone decides exclusion. The other bits choose who goes next, and none relies on the
//! thread that set it: a waiter that is suspended, cancelled or lost in a fork blocks nobody.

mod contended;

use crate::sys::Deadline;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU8, AtomicU16, AtomicU32};
use crate::sys::futex::Word;
use crate::wait::{self, ANYONE, PATIENCE, Stamp};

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
/// The visitors that have gone to sleep, and have not had the lock since. They are woken first, and
/// the threads that fight sleep meanwhile: those would keep a woken visitor from a core for a time
/// slice. Each counts itself. A fighter that has slept for [`PATIENCE`] forgets them all.
const VISITORS: u32 = 0xff * ONE_VISITOR;
const ONE_VISITOR: u32 = 1 << 8;
const STAMP_SHIFT: u32 = 16;

/// The futex masks: of every sleeper, of the one in `passed_over`, and of those in [`VISITORS`].
const ORDINARY: u32 = 1;
const OVERDUE: u32 = 2;
const VISITOR: u32 = 4;

/// A mutex. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawMutex {
    state: AtomicU32,
    /// The oldest [`Stamp`] of a sleeper that was woken in vain, or 0. Advice only.
    passed_over: AtomicU16,
    /// Advice too. Spinners that have vanished only make others take turns at the gate.
    spinners: AtomicU8,
    /// The sleeps that spinning has saved here. A visitor pays from them to be counted. Nothing is
    /// saved while one is, or visitors could follow each other for ever and starve the other sleepers.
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

    /// The first step of [`Self::lock`]. Unlike a try, it fails if the lock is reserved in vain.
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
        self.unlock_before(|| {});
    }

    /// Releases the lock, and wakes up to `more` sleepers besides the next. The caller keeps it alive.
    pub(crate) fn unlock_and_wake_more(&self, more: u32) {
        let has_sleepers = self.state.load(Relaxed) & SLEEPERS != 0;
        self.unlock();
        if has_sleepers {
            wait::wake((&self.state).into(), more, ANYONE);
        }
    }

    /// Releases the lock, and runs `next` before the system call that wakes the next waiter.
    #[inline(always)]
    pub(crate) fn unlock_before(&self, next: impl FnOnce()) {
        match self.state.compare_exchange(LOCKED, 0, Release, Relaxed) {
            Ok(_) => next(),
            Err(state) => self.unlock_contended(state, next),
        }
    }

    #[cold]
    #[inline(never)]
    fn unlock_contended(&self, state: u32, next: impl FnOnce()) {
        if state & LOCKED == 0 {
            return next();
        }
        let word = Word::from(&self.state);
        if state & (SLEEPERS | REAL_TIME) == SLEEPERS && self.wake_overdue() {
            let handed = HANDED | u32::from(Stamp::now().0) << STAMP_SHIFT;
            // The waiter may have gone back to sleep, and those who met it must learn of HANDED.
            let hand =
                |state| Some(state & VISITORS | if state & HANDED != 0 { handed } else { 0 });
            let (Ok(before) | Err(before)) = self.state.fetch_update(Release, Relaxed, hand);
            next();
            wake_after_handing(word, before);
            return;
        }
        let before = self.state.fetch_and(CLAIMED | VISITORS, Release);
        next();
        if before & SLEEPERS == 0 {
            return;
        }
        if before & VISITORS == 0 || before & REAL_TIME != 0 || !wait::wake(word, 1, VISITOR) {
            wait::wake(word, 1, ANYONE);
        }
    }

    /// Wakes the waiter that is owed the next turn. Returns false if there is none, or it was not
    /// asleep: then it may be suspended, and is not waited for.
    fn wake_overdue(&self) -> bool {
        let oldest = Stamp(self.passed_over.load(Relaxed));
        if oldest.0 == 0 || oldest.age() < PATIENCE {
            return false;
        }
        self.passed_over.store(0, Relaxed);
        let offer = |state| Some(state & !SLEEPERS | HANDED);
        let _ = self.state.fetch_update(Relaxed, Relaxed, offer);
        let was_asleep = wait::wake((&self.state).into(), ANYONE, OVERDUE);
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

/// Wakes whoever has gone to sleep since the overdue waiter was woken, which may be that waiter.
fn wake_after_handing(word: Word, before: u32) {
    if before & SLEEPERS != 0 && (before & REAL_TIME != 0 || !wait::wake(word, ANYONE, OVERDUE)) {
        wait::wake(word, 1, ANYONE);
    }
}
