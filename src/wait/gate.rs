//! The gate: a rate limit on the threads that join a crowded lock. Times are in nanoseconds.
//!
//! On many cores each try queues for the lock's cache line, and each thread that goes to sleep has
//! another woken, so a crowd never thins out by itself. A thread that finds one books the next free
//! turn at a gate instead, and keeps away until then. The few inside have the line to themselves.
//! Without the gate, the mutex's workloads take 1.4 times as long, and 1.7 times the CPU time.
//!
//! A gate's only state is the time of its next free turn. Nobody has to be woken, so a waiter that is
//! suspended or lost in a fork holds nobody up, and locks may share a gate, or have one in each copy
//! of the library.
//!
//! # One schedule
//!
//! 1. At time 0, thread A finds the next turn in the past. It moves that to 3 µs, and goes on at once.
//! 2. B books the turn at 3 µs, moves the next to 6 µs, and spins until its time.
//! 3. Thirty more come. The last has the turn at 93 µs, and naps until then.

use super::account::accounts;
use super::sleep::{ANYONE, TIMER_SLACK, nap};
use super::stamp::GRACE;
use crate::hash::spread;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::atomic::{AtomicU32, AtomicU64};
use crate::sys::{self, Deadline};
use std::time::Duration;

const GATES: usize = sys::scale(256, 2);
/// A nap takes about this much CPU time, so a shorter wait is spun. If all were naps, a broadcast to
/// eight threads would take up to seven times as long.
const LONGEST_SPIN: u64 = 12_000;
/// A nap that ends this much after its turn has overrun. Waking on an idle core takes about 11 µs.
const LONGEST_OVERRUN: u64 = 150_000;
/// No wait is longer; beyond it, threads share turns. This also bounds the harm of a clock that jumps back.
const LONGEST_WAIT: u64 = GRACE.as_nanos() as u64;

#[derive(Default)]
#[repr(C, align(64))]
pub struct Gate {
    next_turn: AtomicU64,
    last_occasional: AtomicU64,
}

sys::global!(unsafe fn gates() -> [Gate; GATES]);

impl Gate {
    pub fn of<T>(lock: &T) -> &'static Self {
        &gates()[spread(std::ptr::from_ref(lock).addr() as u64, GATES)]
    }

    /// Whether the calling thread should take turns. One with a real-time priority must not wait
    /// behind ordinary threads, and one whose naps overrun would wait many times too long.
    pub fn suits_thread(now: u64) -> bool {
        !sys::is_real_time() && accounts().naps.are_bearable(now)
    }

    /// Notes an occasional waiter, and returns the time since the one before.
    pub fn note_occasional_waiter(&self, now: u64) -> u64 {
        now.saturating_sub(self.last_occasional.swap(now, Relaxed))
    }

    /// Waits for a turn, unless it would come after the deadline. The next is `spacing` later.
    pub fn pass(&self, now: u64, spacing: u64, deadline: Option<&Deadline>) {
        let time_left = deadline.map_or(Duration::MAX, Deadline::remaining);
        let Some(wait) = self.book(now, spacing, time_left) else {
            return;
        };
        sys::reached("a turn at the gate");
        if wait > LONGEST_SPIN {
            sys::reached("a nap at the gate");
            // Allowing for the slack makes a broadcast to 16 threads up to a third faster.
            let length = Duration::from_nanos(wait).saturating_sub(TIMER_SLACK);
            nap(&AtomicU32::new(0), 0, ANYONE, length, deadline);
            accounts().naps.book(now, sys::now(), wait, LONGEST_OVERRUN);
            return;
        }
        while sys::now().wrapping_sub(now) < wait {
            sys::pause();
        }
    }

    /// Returns how far off the turn is.
    fn book(&self, now: u64, spacing: u64, time_left: Duration) -> Option<u64> {
        let wait_for = |turn: u64| turn.saturating_sub(now).min(LONGEST_WAIT);
        let book = |turn| {
            let wait = wait_for(turn);
            (Duration::from_nanos(wait) < time_left).then_some(now + wait + spacing)
        };
        let turn = self.next_turn.fetch_update(Relaxed, Relaxed, book);
        turn.ok().map(wait_for)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: u64 = 1 << 40;
    const FOR_EVER: Duration = Duration::MAX;

    #[test]
    fn turns_are_spaced_and_are_not_saved_up() {
        let gate = Gate::default();
        let waits = [0, 0, 10, 5_000, 5_000].map(|later| gate.book(NOW + later, 100, FOR_EVER));
        assert_eq!(waits, [0, 100, 190, 0, 100].map(Some));
    }

    #[test]
    fn no_wait_is_longer_than_the_longest() {
        let gate = Gate::default();
        gate.book(2 * NOW, 100, FOR_EVER);
        assert_eq!(gate.book(NOW, 100, FOR_EVER), Some(LONGEST_WAIT));
        assert_eq!(gate.book(NOW + 2 * LONGEST_WAIT, 100, FOR_EVER), Some(0));
    }

    #[test]
    fn a_turn_beyond_the_deadline_is_left_for_others() {
        let gate = Gate::default();
        gate.book(NOW, 100, FOR_EVER);
        assert_eq!(gate.book(NOW, 100, Duration::from_nanos(99)), None);
        assert_eq!(gate.book(NOW, 100, Duration::from_nanos(101)), Some(100));
    }
}
