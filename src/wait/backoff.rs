//! Waiting awake for a lock that goes to whoever asks at the right moment. Times are in nanoseconds.
//!
//! Each try takes the lock's cache line from its owner. So threads that fight over a hot lock leave
//! ever longer pauses, and the line stays put for many sections. A thread *insists* on the next
//! turn, and looks without pause, once it has paused for long, or at once if it has just come by.

use super::account::{PROBE, SLEEP, accounts};
use super::gate::Gate;
use crate::sys::{self, Deadline, Waiting};

/// About one transfer of a cache line.
const FIRST_PAUSE: u32 = 128;
/// A longer pause would cost more than sleeping.
const LONGEST_PAUSE: u32 = 4_096;
/// An owner that outlasts this has probably lost its core, perhaps to the waiter.
const LONGEST_INSISTING: u64 = SLEEP;
const LONGEST_FIGHT: u64 = 2 * LONGEST_PAUSE as u64 + LONGEST_INSISTING;
/// A thread that collides again this soon is one of those that fight.
const HOT: u64 = 3 * SLEEP;
/// Up to this many cores, pauses are enough to keep a crowd off the line.
const FEW_CORES: u32 = 4;

/// One stretch of waiting awake.
pub struct Backoff<'a> {
    deadline: Option<&'a Deadline>,
    start: u64,
    now: u64,
    budget: u64,
    /// The next pause. Above the longest, the thread insists.
    pause: u32,
    /// The time since the thread last waited for a lock.
    away: u64,
    tries: u32,
}

impl<'a> Backoff<'a> {
    /// Follows a try that has failed.
    pub fn begin(deadline: Option<&'a Deadline>) -> Self {
        let mut backoff = Self {
            deadline,
            start: 0,
            now: 0,
            budget: 0,
            pause: accounts().pause.get().clamp(FIRST_PAUSE, LONGEST_PAUSE),
            away: u64::MAX,
            tries: 0,
        };
        let account = &accounts().lock;
        let waiting = sys::waiting();
        if waiting == Waiting::Sleep {
            return backoff;
        }
        sys::note_cpu();
        backoff.start = sys::now();
        backoff.now = backoff.start;
        backoff.away = backoff.start - account.last_wait.get();
        backoff.budget = match waiting {
            Waiting::Spin => u64::MAX,
            _ if backoff.is_visitor() => account.budget().clamp(PROBE, LONGEST_INSISTING),
            _ => account.budget().clamp(PROBE, LONGEST_FIGHT),
        };
        backoff
    }

    /// Comes before the first pause. If `is_crowded` says so, the thread waits at the lock's [`Gate`],
    /// which lets one in every `spacing`. Returns whether it has.
    #[inline]
    pub fn avoid_crowd<T>(
        &mut self,
        lock: &T,
        spacing: u64,
        is_crowded: impl FnOnce() -> bool,
    ) -> bool {
        sys::cores() > FEW_CORES && is_crowded() && self.wait_at(Gate::of(lock), spacing)
    }

    #[inline(never)]
    fn wait_at(&mut self, gate: &Gate, spacing: u64) -> bool {
        // A visitor goes next, unless it is one of many, as after a broadcast.
        if sys::waiting() != Waiting::Adaptive
            || (self.is_visitor() && gate.visit(self.now) > HOT)
            || !Gate::suits_thread(self.now)
        {
            return false;
        }
        gate.pass(self.now, spacing, self.deadline);
        Self::note_late_success();
        *self = Self::begin(self.deadline);
        true
    }

    /// Notes the end of a sleep for a lock or a turn. If the thread is back soon, it is no visitor.
    pub fn note_late_success() {
        if sys::waiting() != Waiting::Sleep {
            accounts().lock.last_wait.set(sys::now());
        }
    }

    /// Whether the thread has just come by, and is not one of those that fight.
    pub fn is_visitor(&self) -> bool {
        self.away > HOT
    }

    /// Whether the thread should reserve the next turn.
    pub fn insists(&self) -> bool {
        self.is_visitor() || self.pause > LONGEST_PAUSE
    }

    /// Waits until it is time for the next try. Returns false if it is time to sleep instead.
    pub fn pause(&mut self) -> bool {
        let left = self.budget.saturating_sub(self.now - self.start);
        let is_useless = sys::cores() == 1 && sys::waiting() != Waiting::Spin;
        if left == 0 || is_useless || self.deadline.is_some_and(Deadline::has_passed) {
            return false;
        }
        self.tries += 1;
        let mut next_try = self.now;
        if !self.insists() {
            next_try += left.min(self.pause.into());
            self.pause *= 2;
        }
        loop {
            sys::pause();
            self.now = sys::now();
            if self.now >= next_try {
                return true;
            }
        }
    }

    /// Books the wait, which has ended with the lock taken, or goes on asleep.
    pub fn end(self, is_taken: bool) {
        if is_taken {
            let pause = if self.is_visitor() {
                FIRST_PAUSE
            } else {
                self.pause
            };
            accounts().pause.set(pause);
            accounts().lock.last_wait.set(self.now);
        }
        accounts().lock.book(self.now - self.start, is_taken);
    }

    /// Shortens the next wait's pauses if the first try has succeeded. A mutex is then mostly free,
    /// and its users gain by running side by side. At an rwlock such a try proves nothing.
    pub fn relax(&mut self) {
        if self.tries <= 1 {
            self.pause /= 4;
        }
    }
}
