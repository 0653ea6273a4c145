//! Waiting for a change that nobody is sure to announce.

use super::awake::{Crowd, awake};
use super::sleep::{ANYONE, Slept, TIMER_SLACK, nap};
use crate::sys::Deadline;
use crate::sys::atomic::AtomicU32;
use std::time::Duration;

/// No nap is shorter.
const FIRST_NAP: Duration = TIMER_SLACK;
/// Less than the time slice for which the other thread has probably lost its core.
const LONGEST_NAP: Duration = Duration::from_millis(1);

/// Lengths that double, up to a limit.
pub struct Naps {
    next: Duration,
    longest: Duration,
}

impl Naps {
    /// For a sleeper that is nearly sure to be woken, so that a long wait soon costs nothing.
    pub fn starting_at(first: Duration) -> Self {
        Self {
            next: first,
            longest: Duration::from_secs(60),
        }
    }

    /// The length of the next nap.
    pub fn take(&mut self) -> Duration {
        let length = self.next;
        self.next = self.longest.min(length * 2);
        length
    }
}

/// Waits for a thread that is about to make `done` true, and wakes nobody.
#[inline]
pub fn poll(mut done: impl FnMut() -> bool) {
    if !done() {
        let naps = Naps {
            next: FIRST_NAP,
            longest: LONGEST_NAP,
        };
        nap_until(&AtomicU32::new(0), naps, None, done);
    }
}

/// Waits for a thread that wakes `word` after making `done` true, but leaves it 0, so that the
/// wake-up can be missed. Returns false if the deadline comes first.
pub fn poll_at(word: &AtomicU32, deadline: Option<&Deadline>, done: impl FnMut() -> bool) -> bool {
    nap_until(word, Naps::starting_at(FIRST_NAP), deadline, done)
}

#[cold]
#[inline(never)]
fn nap_until(
    word: &AtomicU32,
    mut naps: Naps,
    deadline: Option<&Deadline>,
    mut done: impl FnMut() -> bool,
) -> bool {
    if awake(Crowd::Queue(1), deadline, &mut done) {
        return true;
    }
    while !done() {
        if nap(word, 0, ANYONE, naps.take(), deadline) == Slept::TimedOut {
            return done();
        }
    }
    true
}
