//! Test-and-test-and-set with exponential back-off (Anderson, 1990): read until the lock looks
//! free, try to set it, and after losing that race pause for twice as long as last time.
//!
//! It is here for comparison. It promises no order, and a waiter can starve.
//!
//! | State | Meaning |
//! |---|---|
//! | FREE | Nobody holds the lock |
//! | HELD | Held, and the unlock wakes nobody |
//! | HAS_SLEEPERS | Held, and the unlock wakes one thread |
//!
//! # One schedule
//!
//! 1. A changes FREE to HELD.
//! 2. B and C spin for as long as the waiting policy allows. Each then swaps in HAS_SLEEPERS,
//!    and sleeps.
//! 3. A swaps in FREE, finds HAS_SLEEPERS, and wakes B.
//! 4. B cannot tell whether others still sleep, so it takes the lock by swapping in HAS_SLEEPERS.
//! 5. B's unlock therefore wakes C.

use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::futex::Word;
use crate::sys::{self, Deadline};
use crate::wait::{self, ANYONE, Crowd, Slept};

const FREE: u32 = 0;
const HELD: u32 = 1;
const HAS_SLEEPERS: u32 = 2;

/// In pause instructions: about one transfer of a cache line, which is what a lost race costs.
const FIRST_BACK_OFF: u32 = sys::scale(4, 1) as u32;
/// In pause instructions: about the cost of a few sleeps.
const LONGEST_BACK_OFF: u32 = sys::scale(512, 1) as u32;

/// A lock that goes to whoever sets it first. Zero is unlocked.
#[derive(Default)]
#[repr(transparent)]
pub struct RawTtasLock(AtomicU32);

crate::all_atomic!(RawTtasLock { 0 });

impl RawTtasLock {
    /// Takes the lock.
    #[inline]
    pub fn lock(&self) {
        self.lock_until(None);
    }

    /// Takes the lock, unless the deadline comes first.
    #[inline]
    pub fn lock_until(&self, deadline: Option<&Deadline>) -> bool {
        self.try_lock() || self.lock_contended(deadline)
    }

    /// Takes the lock if nobody holds it.
    #[inline]
    pub fn try_lock(&self) -> bool {
        !self.is_locked() && self.test_and_set()
    }

    /// Releases the lock.
    #[inline]
    pub fn unlock(&self) {
        let futex = Word::from(&self.0);
        // Pairs with `test_and_set`, and with the swap in `lock_contended`.
        if self.0.swap(FREE, Release) == HAS_SLEEPERS {
            wait::wake(futex, 1, ANYONE);
        }
    }

    /// Whether a thread held the lock a moment ago.
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.0.load(Relaxed) != FREE
    }

    #[inline(always)]
    fn test_and_set(&self) -> bool {
        (self.0.compare_exchange(FREE, HELD, Acquire, Relaxed)).is_ok()
    }

    #[cold]
    #[inline(never)]
    fn lock_contended(&self, deadline: Option<&Deadline>) -> bool {
        let mut back_off = FIRST_BACK_OFF;
        while wait::awake(Crowd::Queue(1), deadline, || !self.is_locked()) {
            let is_taken = self.test_and_set();
            if is_taken {
                return true;
            }
            if deadline.is_some_and(Deadline::has_passed) {
                return false;
            }
            (0..back_off).for_each(|_| sys::pause());
            back_off = LONGEST_BACK_OFF.min(2 * back_off);
        }
        loop {
            let before = self.0.swap(HAS_SLEEPERS, Acquire);
            if before == FREE {
                return true;
            }
            let slept = wait::sleep(&self.0, HAS_SLEEPERS, ANYONE, deadline);
            if slept == Slept::TimedOut {
                return false;
            }
        }
    }
}
