//! A thread that finds the mutex taken or reserved: how it spins, sleeps and gets its turn.

use super::{
    CLAIMED, HANDED, LOCKED, ONE_VISITOR, ORDINARY, OVERDUE, REAL_TIME, RawMutex, SLEEPERS,
    STAMP_SHIFT, VISITOR, VISITORS,
};
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::{self, Deadline};
use crate::wait::{self, ANYONE, Backoff, GRACE, PATIENCE, Slept, Stamp};

/// A claim lapses if the lock stays free for this many looks, since its waiter is not running.
const LOOKS_FOR_CLAIMANT: u32 = sys::scale(24, 1) as u32;
/// More spinners would only slow the owner down.
const CROWD: u8 = sys::scale(3, 1) as u8;
/// The nanoseconds between threads that join a crowd. Sleepers are woken at about this rate, so a
/// turn comes about as soon as at a plain futex.
const SPACING: u64 = sys::scale(3_000, 100_000) as u64;
/// Making way for a visitor costs about this many sleeps.
const COST_OF_VISIT: u8 = sys::scale(4, 1) as u8;

/// What a thread knows of its own wait.
#[derive(Default)]
struct Waiter {
    /// The bits that it has to set for the other sleepers, once it has slept.
    marks: u32,
    /// When it first woke to find the lock taken.
    passed_over: Option<Stamp>,
    /// That stamp was the lock's `passed_over` when it last slept.
    is_oldest: bool,
    /// It has just come by.
    is_visitor: bool,
    /// It is one of the VISITORS.
    is_counted: bool,
}

impl Waiter {
    /// Whether it should sleep once, to leave its core to a visitor.
    fn makes_way(&self, state: u32) -> bool {
        state & VISITORS != 0 && !self.is_visitor && self.marks == 0 && sys::priority() == 0
    }

    /// Whether it may take a lock that is not LOCKED, as far as HANDED goes.
    fn is_admitted(&self, state: u32) -> bool {
        state & HANDED == 0
            || self
                .passed_over
                .is_some_and(|since| since.age() >= PATIENCE)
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
            if state & LOCKED != 0 || !Waiter::default().is_admitted(state) {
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
        let mut waiter = Waiter {
            is_visitor: backoff.is_visitor(),
            ..Waiter::default()
        };
        if self.spin_in_turn(&waiter, backoff, deadline) {
            if self.state.load(Relaxed) & VISITORS == 0 {
                let savings = self.savings.load(Relaxed).saturating_add(1);
                self.savings.store(savings, Relaxed);
            }
            return true;
        }
        let is_taken = loop {
            let Some(state) = self.take_or_mark(&mut waiter) else {
                break true;
            };
            if self.sleep(state, &mut waiter, deadline) == Slept::TimedOut {
                break self.try_lock();
            }
            let state = self.state.load(Relaxed);
            if state & LOCKED == 0 && waiter.is_admitted(state) && self.take(state, waiter.marks) {
                break true;
            }
            if waiter.marks & REAL_TIME == 0 {
                waiter.passed_over.get_or_insert_with(Stamp::now);
            }
            // With SLEEPERS set, spinning has just failed for some thread, if not for this one.
            if state & SLEEPERS == 0 && self.spin(&waiter, Backoff::begin(deadline)) {
                break true;
            }
        };
        Backoff::note_late_success();
        if waiter.is_counted {
            self.end_visit();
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

    /// Uncounts a visitor. If it has timed out, others may have gone to sleep on the free lock for it.
    fn end_visit(&self) {
        let uncount = |state| (state & VISITORS != 0).then(|| state - ONE_VISITOR);
        let (Ok(before) | Err(before)) = self.state.fetch_update(Relaxed, Relaxed, uncount);
        if before & (LOCKED | SLEEPERS) == SLEEPERS {
            wait::wake((&self.state).into(), 1, ANYONE);
        }
    }

    /// For a waiter that leaves. The lock may be kept for it, and the sleepers may count on it.
    fn decline_turn(&self) {
        let decline = |state| match state & LOCKED {
            0 => (state & HANDED != 0).then_some(state & VISITORS),
            _ => Some(state & !HANDED),
        };
        let before = self.state.fetch_update(Relaxed, Relaxed, decline);
        if before.is_ok_and(|state| state & LOCKED == 0) {
            wait::wake((&self.state).into(), 1, ANYONE);
        }
    }

    /// The spinning before a first sleep. A fighter that loses to other spinners takes another turn
    /// at the gate: its sleep would have one more thread woken, and so on for as long as they fight.
    fn spin_in_turn(
        &self,
        waiter: &Waiter,
        mut first: Backoff,
        deadline: Option<&Deadline>,
    ) -> bool {
        first.avoid_crowd(self, SPACING, || self.spinners.load(Relaxed) >= CROWD);
        let fights = !first.is_visitor();
        if self.spin(waiter, first) {
            return true;
        }
        let mut second = Backoff::begin(deadline);
        let has_lost = || fights && self.spinners.load(Relaxed) > 0;
        second.avoid_crowd(self, SPACING, has_lost) && self.spin(waiter, second)
    }

    /// Tries for as long as it pays to stay awake, and returns whether it took the lock.
    fn spin(&self, waiter: &Waiter, mut backoff: Backoff) -> bool {
        let mut state = self.state.load(Relaxed);
        self.spinners.fetch_add(1, Relaxed);
        // Where spinning seldom pays, a lucky visitor would only overtake the sleepers.
        let would_overtake = waiter.is_visitor
            && state & SLEEPERS != 0
            && self.savings.load(Relaxed) < COST_OF_VISIT;
        let may_spin = !would_overtake || sys::waiting() == sys::Waiting::Spin;
        // The claim is this thread's too once it has insisted on a held lock, or outlasted it.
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
            } else if may_spin && backoff.insists() && self.claim(state) {
                looks_to_wait = 0;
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
    fn take_or_mark(&self, waiter: &mut Waiter) -> Option<u32> {
        let marks = SLEEPERS | if sys::priority() != 0 { REAL_TIME } else { 0 };
        loop {
            let state = self.state.load(Relaxed);
            if state & LOCKED == 0 && waiter.is_admitted(state) && !waiter.makes_way(state) {
                if self.take(state, waiter.marks) {
                    return None;
                }
                continue;
            }
            let may_count = waiter.is_visitor && !waiter.is_counted && state & VISITORS != VISITORS;
            let savings = self.savings.load(Relaxed).checked_sub(COST_OF_VISIT);
            let savings = savings.filter(|_| may_count);
            let marked = (state & !CLAIMED | marks) + savings.map_or(0, |_| ONE_VISITOR);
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

    fn sleep(&self, state: u32, waiter: &mut Waiter, deadline: Option<&Deadline>) -> Slept {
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
        let mask = ORDINARY
            | if waiter.is_oldest { OVERDUE } else { 0 }
            | if waiter.is_counted { VISITOR } else { 0 };
        if state & LOCKED != 0 {
            return wait::sleep(&self.state, state, mask, deadline);
        }
        // No unlock is coming if those for whom the lock is left never take it.
        let start = Stamp::now();
        let slept = wait::nap(&self.state, state, mask, GRACE, deadline);
        if start.age() >= PATIENCE {
            self.change(state, state & !VISITORS);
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
            state & (SLEEPERS | REAL_TIME | VISITORS) | marks | LOCKED,
        )
    }
}
