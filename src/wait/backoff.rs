//! Waiting awake for a lock that goes to whichever thread asks at the right moment.
//!
//! Each try takes the lock's cache line from its owner, so the waiters back off. How they do depends
//! on when they last waited for a lock. All times are in nanoseconds.
//!
//! | The waiter | Its pauses | When it claims the next turn | The longest that it spins |
//! |---|---|---|---|
//! | *Frequent:* it has waited within 18 µs | They double, from where its last wait ended | After the longest pause | 14 µs |
//! | *Occasional:* it has not | None | At once | 6 µs |
//!
//! So a hot lock stays on one core for many sections, and a thread that seldom needs it still gets it
//! promptly. Without the pauses the mutex takes twice as long, in the mean of its workloads.
//!
//! # One schedule
//!
//! 1. A and B take a mutex in a loop. B fails, pauses for 128 ns, fails again, and pauses for 256 ns.
//! 2. Meanwhile A takes and releases the mutex many times, with the line in its own cache.
//! 3. After a pause of 4 µs, B claims the next turn and looks without pausing. A sees the claim.
//! 4. B gets the mutex, and it is A that backs off.

use super::account::{BRIEF_SPIN, SLEEP, accounts};
use super::gate::Gate;
use crate::sys::{self, Deadline, Waiting};

/// About one transfer of a cache line.
const FIRST_PAUSE: u32 = 128;
/// A longer pause would cost more than sleeping.
const LONGEST_PAUSE: u32 = 4_096;
/// How long a thread spins once it has claimed the next turn. An owner that outlasts this has probably
/// lost its core, perhaps to the waiter.
const LONGEST_CLAIM: u64 = SLEEP;
/// All the pauses, and then the claim.
const LONGEST_SPIN: u64 = 2 * LONGEST_PAUSE as u64 + LONGEST_CLAIM;
/// A thread that has to wait again this soon is a frequent waiter. If all counted as that, the 99th
/// percentile of the mutex's waits would be three times as long.
const FREQUENT: u64 = 3 * SLEEP;
/// Up to this many cores, pauses are enough to keep a crowd off the line. On two, the gate would
/// nearly triple the 99th percentile of an occasional waiter.
const FEW_CORES: u32 = 4;

/// One stretch of waiting awake.
pub struct Backoff<'a> {
    deadline: Option<&'a Deadline>,
    start: u64,
    now: u64,
    budget: u64,
    /// The next pause. Above the longest, the thread claims the next turn.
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
            _ if backoff.is_occasional() => account.budget().clamp(BRIEF_SPIN, LONGEST_CLAIM),
            _ => account.budget().clamp(BRIEF_SPIN, LONGEST_SPIN),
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
        if sys::waiting() != Waiting::Adaptive {
            return false;
        }
        // An occasional waiter skips the gate, unless it is one of many, as after a broadcast. If those
        // skipped it too, a broadcast to 256 threads would take three times the CPU time.
        let is_alone = self.is_occasional() && gate.note_occasional_waiter(self.now) > FREQUENT;
        if is_alone || !Gate::suits_thread(self.now) {
            return false;
        }
        gate.pass(self.now, spacing, self.deadline);
        Self::note_wait_ended();
        *self = Self::begin(self.deadline);
        true
    }

    /// Notes the end of a sleep for a lock or a turn. If the thread is back soon, it counts as frequent.
    pub fn note_wait_ended() {
        if sys::waiting() != Waiting::Sleep {
            accounts().lock.last_wait.set(sys::now());
        }
    }

    /// Whether the thread has not waited for a lock lately.
    pub fn is_occasional(&self) -> bool {
        self.away > FREQUENT
    }

    /// Whether the thread should claim the next turn.
    pub fn claims_next_turn(&self) -> bool {
        self.is_occasional() || self.pause > LONGEST_PAUSE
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
        if !self.claims_next_turn() {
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
            let pause = if self.is_occasional() {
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
    /// and its users gain by running side by side: a bounded queue runs up to twice as fast. At an
    /// rwlock such a try proves nothing.
    pub fn relax(&mut self) {
        if self.tries <= 1 {
            self.pause /= 4;
        }
    }
}
