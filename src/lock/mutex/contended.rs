//! How a thread waits when it finds the mutex taken, or kept for another. The state word is described
//! in the parent module, and the two kinds of waiter in `wait::backoff`.
//!
//! | Stage | What the thread does | What ends it |
//! |---|---|---|
//! | Gate | On many cores, waits for a turn if there is a crowd of spinners | The time of its turn |
//! | Spin | Tries after growing pauses, and then sets CLAIMED | The lock, or the end of its budget |
//! | Mark | Takes the lock if it may, or else sets SLEEPERS | Either |
//! | Sleep | Sleeps on the state, or naps if the lock is free but kept for another | A wake-up, or its deadline |
//! | Woken | Takes the lock if it may. Otherwise it notes the time, perhaps spins, and marks again | |
//!
//! An unlock clears SLEEPERS although more may sleep. So a thread that has slept sets it again when it
//! takes the lock or goes back to sleep. One that times out has consumed no wake-up, and owes none.
//!
//! # One schedule
//!
//! 1. Frequent waiters A and B take the lock in a loop, on two cores. Spinning wins it, so `savings` rises.
//! 2. Occasional waiter V takes A's core while A holds the lock. V spins in vain.
//! 3. V lowers `savings`, adds itself to OCCASIONAL, and sleeps.
//! 4. A's unlock wakes V ahead of any other sleeper. A and B see the count, and each sleeps once.
//! 5. V gets a core and the lock, and takes itself off the count. Its unlock wakes A.

use super::{
    CLAIMED, HANDED, LOCKED, OCCASIONAL, OCCASIONAL_MASK, ONE_OCCASIONAL, OVERDUE_MASK, REAL_TIME,
    RawMutex, SLEEPER_MASK, SLEEPERS, STAMP_SHIFT,
};
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::{self, Deadline};
use crate::wait::{self, ANYONE, Backoff, GRACE, OVERDUE_AFTER, Slept, Stamp};

/// A claim lapses if the lock stays free for this many looks, since its waiter is not running. If
/// claims were ignored, empty sections on four simulated cores would take 1.6 times as long.
const LOOKS_FOR_CLAIMANT: u32 = sys::scale(24, 1) as u32;
/// With this many spinners, the next waits at the gate. If all did, a simulated bounded queue on 16
/// cores would take up to 2.6 times as long.
const CROWD: u8 = sys::scale(3, 1) as u8;
/// The nanoseconds between turns at the gate. Sleepers are woken at about this rate, so a turn comes
/// about as soon as at a plain futex. With half of it, the simulated rows take 18% more CPU time.
const SPACING: u64 = sys::scale(3_000, 100_000) as u64;
/// Waking an occasional waiter first costs the others about this many sleeps.
const COST_OF_GOING_FIRST: u8 = sys::scale(4, 1) as u8;

/// What a thread knows of its own wait.
#[derive(Default)]
struct Contender {
    /// Once it has slept, the bits that it has to set again for the other sleepers.
    marks: u32,
    /// When it first woke to find the lock taken.
    passed_over: Option<Stamp>,
    /// That stamp was the lock's `passed_over` when it last slept.
    is_oldest: bool,
    /// It has not waited for a lock lately.
    is_occasional: bool,
    /// It is one of the OCCASIONAL.
    is_counted: bool,
}

impl Contender {
    /// Whether it should sleep once, to leave its core to an occasional waiter.
    fn makes_way(&self, state: u32) -> bool {
        state & OCCASIONAL != 0 && !self.is_occasional && self.marks == 0 && sys::priority() == 0
    }

    /// Whether it may take a lock that is not LOCKED, as far as HANDED goes.
    fn is_admitted(&self, state: u32) -> bool {
        state & HANDED == 0
            || self
                .passed_over
                .is_some_and(|since| since.age() >= OVERDUE_AFTER)
            || Stamp((state >> STAMP_SHIFT) as u16).age() >= GRACE
            || sys::priority() != 0
    }
}

impl RawMutex {
    #[cold]
    #[inline(never)]
    pub(super) fn try_reserved(&self) -> bool {
        let mut looks = 0;
        loop {
            let state = self.state.load(Relaxed);
            if state & LOCKED != 0 || !Contender::default().is_admitted(state) {
                return false;
            }
            if state & CLAIMED != 0 && looks < LOOKS_FOR_CLAIMANT {
                looks += 1;
                sys::pause();
            } else if self.take(state, 0) {
                return true;
            }
        }
    }

    #[cold]
    #[inline(never)]
    pub(super) fn lock_contended(&self, deadline: Option<&Deadline>) -> bool {
        let backoff = Backoff::begin(deadline);
        let mut waiter = Contender {
            is_occasional: backoff.is_occasional(),
            ..Contender::default()
        };
        let is_taken = self.spin_in_turn(&waiter, backoff, deadline);
        if is_taken {
            if self.state.load(Relaxed) & OCCASIONAL == 0 {
                let savings = self.savings.load(Relaxed).saturating_add(1);
                self.savings.store(savings, Relaxed);
            }
            return true;
        }
        let is_taken = self.lock_asleep(&mut waiter, deadline);
        Backoff::note_wait_ended();
        if waiter.is_counted {
            self.uncount_occasional();
        }
        if let Some(Stamp(since)) = waiter.passed_over {
            let _ = self
                .passed_over
                .compare_exchange(since, 0, Relaxed, Relaxed);
            if !is_taken {
                self.decline_turn();
            }
        }
        is_taken
    }

    /// Sleeps until it has the lock or the deadline comes, and returns whether it has the lock.
    fn lock_asleep(&self, waiter: &mut Contender, deadline: Option<&Deadline>) -> bool {
        while let Some(state) = self.take_or_mark(waiter) {
            if self.sleep(state, waiter, deadline) == Slept::TimedOut {
                return self.try_lock();
            }
            let state = self.state.load(Relaxed);
            let is_taken =
                state & LOCKED == 0 && waiter.is_admitted(state) && self.take(state, waiter.marks);
            if is_taken {
                break;
            }
            if waiter.marks & REAL_TIME == 0 {
                waiter.passed_over.get_or_insert_with(Stamp::now);
            }
            // With SLEEPERS set, spinning has just failed for some thread, if not for this one.
            let is_taken = state & SLEEPERS == 0 && self.spin(waiter, Backoff::begin(deadline));
            if is_taken {
                break;
            }
        }
        true
    }

    /// Uncounts an occasional waiter. If it has timed out, others may have gone to sleep on the free lock for it.
    fn uncount_occasional(&self) {
        let uncount = |state| (state & OCCASIONAL != 0).then(|| state - ONE_OCCASIONAL);
        let (Ok(before) | Err(before)) = self.state.fetch_update(Relaxed, Relaxed, uncount);
        if before & (LOCKED | SLEEPERS) == SLEEPERS {
            wait::wake((&self.state).into(), 1, ANYONE);
        }
    }

    /// For a waiter that leaves. The lock may be kept for it, and the sleepers may count on it.
    fn decline_turn(&self) {
        let decline = |state| match state & LOCKED {
            0 => (state & HANDED != 0).then_some(state & OCCASIONAL),
            _ => Some(state & !HANDED),
        };
        let before = self.state.fetch_update(Relaxed, Relaxed, decline);
        if before.is_ok_and(|state| state & LOCKED == 0) {
            wait::wake((&self.state).into(), 1, ANYONE);
        }
    }

    /// The spinning before a first sleep. A frequent waiter that loses to other spinners takes another
    /// turn at the gate, since its sleep would have one more thread woken to join them. Without that,
    /// 256 threads on eight simulated cores take three times as long.
    fn spin_in_turn(
        &self,
        waiter: &Contender,
        mut first: Backoff,
        deadline: Option<&Deadline>,
    ) -> bool {
        first.avoid_crowd(self, SPACING, || self.spinners.load(Relaxed) >= CROWD);
        let is_frequent = !first.is_occasional();
        if self.spin(waiter, first) {
            return true;
        }
        let mut second = Backoff::begin(deadline);
        let has_lost = || is_frequent && self.spinners.load(Relaxed) > 0;
        second.avoid_crowd(self, SPACING, has_lost) && self.spin(waiter, second)
    }

    /// Tries for as long as it pays to stay awake, and returns whether it took the lock.
    fn spin(&self, waiter: &Contender, mut backoff: Backoff) -> bool {
        let mut state = self.state.load(Relaxed);
        self.spinners.fetch_add(1, Relaxed);
        // Where spinning seldom pays, a lucky occasional waiter would only overtake the sleepers. That
        // makes the simulated 99th percentile up to 14 times as long behind owners that block.
        let would_overtake = waiter.is_occasional
            && state & SLEEPERS != 0
            && self.savings.load(Relaxed) < COST_OF_GOING_FIRST;
        let may_spin = !would_overtake || sys::waiting() == sys::Waiting::Spin;
        // The thread waits this many looks for another's claim, and none once it has made one itself.
        let mut looks_to_wait = LOOKS_FOR_CLAIMANT;
        let is_taken = loop {
            if waiter.makes_way(state) {
                break false;
            } else if state & LOCKED == 0 {
                let is_next = state & CLAIMED == 0 || looks_to_wait == 0;
                if is_next && waiter.is_admitted(state) && self.take(state, waiter.marks) {
                    break true;
                }
                looks_to_wait = looks_to_wait.saturating_sub(1);
            } else if may_spin && backoff.claims_next_turn() {
                let is_claimed = self.claim(state);
                looks_to_wait = if is_claimed { 0 } else { looks_to_wait };
            }
            if !may_spin || !backoff.pause() {
                break false;
            }
            state = self.state.load(Relaxed);
        };
        let _ = (self.spinners).fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
        backoff.relax();
        backoff.end(is_taken);
        is_taken
    }

    /// Takes the lock, or asks for a wake-up and returns the state to sleep on.
    fn take_or_mark(&self, waiter: &mut Contender) -> Option<u32> {
        let marks = SLEEPERS | if sys::priority() != 0 { REAL_TIME } else { 0 };
        loop {
            let state = self.state.load(Relaxed);
            if state & LOCKED == 0 && waiter.is_admitted(state) && !waiter.makes_way(state) {
                if self.take(state, waiter.marks) {
                    return None;
                }
                continue;
            }
            let may_count =
                waiter.is_occasional && !waiter.is_counted && state & OCCASIONAL != OCCASIONAL;
            let savings = self.savings.load(Relaxed).checked_sub(COST_OF_GOING_FIRST);
            let savings = savings.filter(|_| may_count);
            let marked = (state & !CLAIMED | marks) + savings.map_or(0, |_| ONE_OCCASIONAL);
            if self.change(state, marked) {
                waiter.marks = marks;
                if let Some(savings) = savings {
                    waiter.is_counted = true;
                    self.savings.store(savings, Relaxed);
                }
                return Some(marked);
            }
        }
    }

    fn sleep(&self, state: u32, waiter: &mut Contender, deadline: Option<&Deadline>) -> Slept {
        waiter.is_oldest = waiter.passed_over.is_some_and(|mine| {
            let oldest = Stamp(self.passed_over.load(Relaxed));
            // Of those with one stamp only the first counts, or they would be woken as a herd.
            let is_oldest = match oldest == mine {
                true => waiter.is_oldest,
                false => oldest.0 == 0 || oldest.age() <= mine.age(),
            };
            if is_oldest {
                self.passed_over.store(mine.0, Relaxed);
            }
            is_oldest
        });
        let mask = SLEEPER_MASK
            | if waiter.is_oldest { OVERDUE_MASK } else { 0 }
            | if waiter.is_counted {
                OCCASIONAL_MASK
            } else {
                0
            };
        if state & LOCKED != 0 {
            return wait::sleep(&self.state, state, mask, deadline);
        }
        // No unlock is coming if those for whom the lock is left never take it.
        let start = Stamp::now();
        let slept = wait::nap(&self.state, state, mask, GRACE, deadline);
        if start.age() >= OVERDUE_AFTER {
            self.change(state, state & !OCCASIONAL);
        }
        slept
    }

    fn claim(&self, state: u32) -> bool {
        state & CLAIMED != 0 || self.change(state, state | CLAIMED)
    }

    /// Takes the free lock if `state` still holds, and sets `marks`.
    fn take(&self, state: u32, marks: u32) -> bool {
        self.change(
            state,
            state & (SLEEPERS | REAL_TIME | OCCASIONAL) | marks | LOCKED,
        )
    }
}
