//! The general mutex: whoever asks at the right moment gets it, but nobody starves.
//!
//! | LOCKED | HUNGRY | Meaning |
//! |---|---|---|
//! | 0 | 0 | Free |
//! | 1 | 0 | Held |
//! | 1 | 1 | Held, and a waiter has run out of patience |
//! | 0 | 1 | Reserved: only a waiter that is out of patience, or a try, may take it |
//!
//! The lock is never handed to a particular thread. If the hungry waiter is stuck in a signal
//! handler, or was lost in a fork, the next waiter runs out of patience and takes the reservation.

use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{self, Deadline};
use crate::wait::{self, ANYONE, Patience, Watch};

const LOCKED: u32 = 1;
/// The next unlock must wake a thread. It clears the bit, so a thread that has slept sets it again,
/// for the others, whether it then takes the lock or goes back to sleep.
const SLEEPERS: u32 = 2;
/// Set by one waiter at a time. Cleared by the impatient waiter that takes the lock or gives up.
const HUNGRY: u32 = 4;

/// A mutex. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawMutex {
    state: AtomicU32,
    watch: Watch,
}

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

    /// Takes the lock if nobody holds it.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.state.fetch_or(LOCKED, Acquire) & LOCKED == 0
    }

    /// The first step of [`Self::lock`]. Unlike a try, it leaves a reserved lock to its waiter.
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

    #[cold]
    #[inline(never)]
    fn lock_contended(&self, deadline: Option<&Deadline>) -> bool {
        let is_taken = self.wait_and_take(deadline);
        // The unlock looks only at the watch, which may have calmed down while this thread slept.
        if is_taken && self.state.load(Relaxed) & SLEEPERS != 0 && self.watch.look().is_calm() {
            self.watch.announce(0);
        }
        is_taken
    }

    fn wait_and_take(&self, deadline: Option<&Deadline>) -> bool {
        let patience = Patience::start();
        let mut is_impatient = false;
        let mut is_hungry = false;
        let mut owed = 0;
        loop {
            let has_time = !deadline.is_some_and(Deadline::has_passed);
            if has_time
                && wait::back_off(wait::Contest::Exclusive, || {
                    self.take(self.state.load(Relaxed), is_impatient, owed)
                })
            {
                return true;
            }
            is_impatient = is_impatient || !has_time || patience.has_run_out();
            let Some((state, set_hungry)) = self.take_or_mark(is_impatient, owed) else {
                return true;
            };
            is_hungry |= set_hungry;
            owed = SLEEPERS;
            self.watch.announce(0);
            if state & LOCKED == 0 {
                // Nobody owes us a wake-up if the reservation is never taken.
                is_impatient = !wait::sleep(
                    &self.state,
                    state,
                    SLEEPERS,
                    Some(&Deadline::after(Patience::LIMIT)),
                );
            } else if !wait::sleep(
                &self.state,
                state,
                if is_hungry { HUNGRY } else { SLEEPERS },
                deadline,
            ) {
                return is_hungry && self.withdraw();
            }
        }
    }

    /// Takes the lock if `state` allows it and still holds, and sets the bits in `owed`.
    fn take(&self, state: u32, is_impatient: bool, owed: u32) -> bool {
        let obstacles = if is_impatient {
            LOCKED
        } else {
            LOCKED | HUNGRY
        };
        state & obstacles == 0 && self.change(state, state & !HUNGRY | LOCKED | owed)
    }

    /// Takes the lock, or asks for a wake-up and returns the state to sleep on and whether it was
    /// this call that set HUNGRY.
    fn take_or_mark(&self, is_impatient: bool, owed: u32) -> Option<(u32, bool)> {
        loop {
            let state = self.state.load(Relaxed);
            if self.take(state, is_impatient, owed) {
                return None;
            }
            let marked = state | SLEEPERS | if is_impatient { HUNGRY } else { 0 };
            let is_blocked = state & LOCKED != 0 || (state & HUNGRY != 0 && !is_impatient);
            if is_blocked && self.change(state, marked) {
                return Some((marked, is_impatient && state & HUNGRY == 0));
            }
        }
    }

    /// The hungry waiter gives up, unless the lock has come free for it.
    fn withdraw(&self) -> bool {
        let update = |state| Some(state & !HUNGRY | LOCKED | SLEEPERS);
        let (Ok(before) | Err(before)) = self.state.fetch_update(Acquire, Relaxed, update);
        before & LOCKED == 0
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
        let look = self.watch.look();
        if !look.is_calm() {
            return self.unlock_watched();
        }
        self.state.store(0, Release);
        if look.missed_a_sleeper() {
            wake(&self.state, SLEEPERS);
        }
    }

    #[cold]
    #[inline(never)]
    fn unlock_watched(&self) {
        if self.state.load(Relaxed) == LOCKED {
            self.watch.note_calm();
        }
        let before = self.state.fetch_and(HUNGRY, Release);
        if before & SLEEPERS != 0 {
            wake(&self.state, before);
        }
    }

    /// Frees the lock and forgets its waiters. For a forked child, where they are all gone.
    pub fn reset(&self) {
        self.state.store(0, Relaxed);
        self.watch.reset();
    }
}

/// Wakes the hungry waiter if `state` tells of one and it is asleep, and otherwise the oldest.
#[cold]
#[inline(never)]
fn wake(word: *const AtomicU32, state: u32) {
    if state & HUNGRY == 0 || sys::futex::wake(word, 1, HUNGRY) == 0 {
        sys::futex::wake(word, 1, ANYONE);
    }
}
