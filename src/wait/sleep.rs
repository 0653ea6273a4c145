//! Sleeping on a futex, and waking those who do.

use crate::sys::futex::Word;
use crate::sys::{self, Deadline, Waiting};
use std::time::Duration;

/// The futex mask that matches every sleeper, and the count that takes in all.
pub const ANYONE: u32 = u32::MAX;

/// Linux ends a nap this much later than it was asked to, unless the program has said otherwise.
pub const TIMER_SLACK: Duration = Duration::from_micros(50);

/// A crowd is woken this many at a time. One thread would take microseconds for each. On 64 cores
/// a barrier takes up to 1.14 times as long with 1, and on 16 cores up to 1.4 times with 16.
const BATCH: u32 = sys::scale(4, 1) as u32;
/// With fewer threads or cores than this, helping only adds up to a tenth to the CPU time.
const CROWD: u32 = sys::scale(8, 3) as u32;

/// One thread wakes no more than this in batches, so that its own work is not held up for long.
pub const MOST_IN_BATCHES: u32 = 256;

/// The type of [`sys::futex::wait`].
type Sleep = fn(Word, u32, u32, Option<&Deadline>) -> bool;

/// Once set, this sleeps in the futex's place. The debugging tools watch long waits with it.
pub static SLEEP_HOOK: std::sync::OnceLock<Sleep> = std::sync::OnceLock::new();

/// How a sleep ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Slept {
    /// By a wake-up, a signal, or a change to the word. The caller has to look again.
    Woken,
    /// At the caller's deadline, with no wake-up consumed.
    TimedOut,
}

/// Sleeps if `word` holds `expected`, until a [`wake`] whose mask shares a bit with `mask`.
pub fn sleep(
    word: impl Into<Word>,
    expected: u32,
    mask: u32,
    deadline: Option<&Deadline>,
) -> Slept {
    let wait = SLEEP_HOOK.get().copied().unwrap_or(sys::futex::wait);
    match wait(word.into(), expected, mask, deadline) {
        true => Slept::Woken,
        false => Slept::TimedOut,
    }
}

/// Like [`sleep`], but counts as woken after `length`.
pub fn nap(
    word: impl Into<Word>,
    expected: u32,
    mask: u32,
    length: Duration,
    deadline: Option<&Deadline>,
) -> Slept {
    if deadline.is_some_and(|deadline| deadline.remaining() <= length) {
        return sleep(word, expected, mask, deadline);
    }
    sleep(word, expected, mask, Some(&Deadline::for_one_sleep(length)));
    Slept::Woken
}

/// Wakes up to `count` sleepers, and returns whether there was one. The word may have been freed.
#[cold]
#[inline(never)]
pub fn wake(word: Word, count: u32, mask: u32) -> bool {
    // A thread that never waits has a core too.
    if sys::waiting() == Waiting::Adaptive {
        sys::note_cpu();
    }
    sys::futex::wake(word, count, mask) != 0
}

/// Whether that many sleepers are woken sooner if the first of them help.
pub fn is_crowd(threads: u32) -> bool {
    threads.min(sys::cores()) >= CROWD
}

/// Wakes up to about `threads` sleepers a few at a time, if they are a crowd, so that several
/// threads can share the work. Returns true if none is left.
#[cold]
#[inline(never)]
pub fn wake_batches(word: Word, mask: u32, threads: u32) -> bool {
    is_crowd(threads) && (0..=threads / BATCH).any(|_| !wake(word, BATCH, mask))
}

/// Wakes all the sleepers, of whom there may be that many `threads`. Those that match `mask` go
/// first, in batches, so that they can help.
#[cold]
pub fn wake_crowd(word: Word, mask: u32, threads: u32) {
    if !wake_batches(word, mask, threads) {
        wake(word, ANYONE, ANYONE);
    }
}
