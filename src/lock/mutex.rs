//! The general mutex: whoever asks at the right moment gets it, but nobody starves.
//!
//! LOCKED alone decides exclusion. The other bits choose who goes next, and none relies on the
//! thread that set it: a waiter that is suspended, cancelled or lost in a fork blocks nobody.

use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU8, AtomicU16, AtomicU32};
use crate::sys::futex::Word;
use crate::sys::{self, Deadline};
use crate::wait::{self, ANYONE, Backoff, GRACE, PATIENCE, Slept, Stamp};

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

/// A claim lapses if the lock stays free for this many looks, since its waiter is not running.
const LOOKS_FOR_CLAIMANT: u32 = sys::scale(24, 1) as u32;
/// More spinners would only slow the owner down.
const CROWD: u8 = 3;
/// The nanoseconds between threads that join a crowd. Sleepers are woken at about this rate, so a
/// turn comes no later than at a plain futex.
const SPACING: u64 = 3_000;
/// Making way for a visitor costs about this many sleeps.
const COST_OF_VISIT: u8 = sys::scale(4, 1) as u8;

/// A mutex. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawMutex {
    state: AtomicU32,
    /// The oldest [`Stamp`] of a sleeper that was woken in vain, or 0. Advice only.
    passed_over: AtomicU16,
    /// Advice too. Spinners that have vanished only make others keep their [`SPACING`].
    spinners: AtomicU8,
    /// The sleeps that spinning has saved here. A visitor pays from them to be counted. Nothing is
    /// saved while one is, or visitors could follow each other for ever and starve the other sleepers.
    savings: AtomicU8,
}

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

    #[cold]
    #[inline(never)]
    fn try_reserved(&self) -> bool {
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
    fn lock_contended(&self, deadline: Option<&Deadline>) -> bool {
        let mut backoff = Backoff::begin(deadline);
        let mut waiter = Waiter {
            is_visitor: backoff.is_visitor(),
            ..Waiter::default()
        };
        backoff.avoid_crowd(self, SPACING, || self.spinners.load(Relaxed) >= CROWD);
        if self.spin(&waiter, backoff) {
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
            let uncount = |state| (state & VISITORS != 0).then(|| state - ONE_VISITOR);
            let _ = self.state.fetch_update(Relaxed, Relaxed, uncount);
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
        if let Err(state) = self.state.compare_exchange(LOCKED, 0, Release, Relaxed) {
            self.unlock_contended(state);
        }
    }

    #[cold]
    #[inline(never)]
    fn unlock_contended(&self, state: u32) {
        if state & LOCKED == 0 {
            return;
        }
        let word = Word::from(&self.state);
        if state & (SLEEPERS | REAL_TIME) == SLEEPERS && self.wake_overdue() {
            let handed = HANDED | u32::from(Stamp::now().0) << STAMP_SHIFT;
            // The waiter may have gone back to sleep, and those who met it must learn of HANDED.
            let hand =
                |state| Some(state & VISITORS | if state & HANDED != 0 { handed } else { 0 });
            let (Ok(before) | Err(before)) = self.state.fetch_update(Release, Relaxed, hand);
            wake_after_handing(word, before);
            return;
        }
        let before = self.state.fetch_and(CLAIMED | VISITORS, Release);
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
