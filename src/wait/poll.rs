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

/// For a sleeper that is nearly sure to be woken, so that a long wait soon costs nothing.
const LONGEST_BACKUP_NAP: Duration = Duration::from_secs(60);

/// Waits for a thread that is about to make `done` true, and wakes nobody.
#[inline]
pub fn poll(mut done: impl FnMut() -> bool) {
    if !done() {
        nap_until(&AtomicU32::new(0), LONGEST_NAP, None, done);
    }
}

/// Waits for a thread that wakes `word` after making `done` true, but leaves it 0, so that the
/// wake-up can be missed. Returns false if the deadline comes first.
pub fn poll_at(word: &AtomicU32, deadline: Option<&Deadline>, done: impl FnMut() -> bool) -> bool {
    nap_until(word, LONGEST_BACKUP_NAP, deadline, done)
}

/// The naps double in length, up to `longest`.
#[cold]
#[inline(never)]
fn nap_until(
    word: &AtomicU32,
    longest: Duration,
    deadline: Option<&Deadline>,
    mut done: impl FnMut() -> bool,
) -> bool {
    if awake(Crowd::Queue(1), deadline, &mut done) {
        return true;
    }
    let mut length = FIRST_NAP;
    while !done() {
        if nap(word, 0, ANYONE, length, deadline) == Slept::TimedOut {
            return done();
        }
        length = longest.min(length * 2);
    }
    true
}
