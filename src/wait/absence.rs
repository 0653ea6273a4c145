//! Staying away from an rwlock that too many cores fight over. Times are in nanoseconds.
//!
//! Each look at such a lock queues for its cache line, and its word changes too often to sleep on.
//! So a thread that keeps meeting other waiters naps elsewhere, for longer each time, and the few
//! that stay have the line to themselves. A mutex cannot do this: the thread that naps may be the
//! producer that all the others wait for.

use super::account::{SLEEP, accounts};
use super::backoff::HOT;
use super::sleep::{ANYONE, nap};
use super::stamp::GRACE;
use crate::sys::atomic::AtomicU32;
use crate::sys::{self, Deadline, Waiting};
use std::time::Duration;

/// Up to this many cores, pauses are enough.
const FEW_CORES: u64 = 8;
/// Each core can delay a fighter's next try by a few transfers of the line.
const HOT_PER_CORE: u64 = 400;
/// The kernel's timer slack, below which no nap is shorter.
const SHORTEST: u64 = 50_000;
/// At the longest, the absent come back about as often as a futex would wake them.
const LONGEST_PER_CORE: u64 = 2 * SLEEP;
/// A fight with no other waiter shortens the next absence by one part in this many.
const DECAY: u32 = 16;

/// Comes before a thread's wait for a lock. `is_crowded` tells whether others wait there.
pub fn avoid_crowd(deadline: Option<&Deadline>, is_crowded: impl FnOnce() -> bool) {
    let cores = u64::from(sys::cores());
    if cores <= FEW_CORES || sys::waiting() != Waiting::Adaptive || sys::priority() != 0 {
        return;
    }
    if sys::now() - accounts().lock.last_wait.get() > HOT.max(cores * HOT_PER_CORE) {
        return;
    }
    let absence = &accounts().absence;
    if !is_crowded() {
        return absence.set(absence.get() - absence.get() / DECAY);
    }
    let longest = (cores * LONGEST_PER_CORE).min(GRACE.as_nanos() as u64);
    // One crowded fight may be chance, so the first is too short to be taken.
    let length = (2 * u64::from(absence.get())).clamp(SHORTEST / 2, longest);
    absence.set(length as u32);
    if length >= SHORTEST {
        let length = Duration::from_nanos(length);
        nap(&AtomicU32::new(0), 0, ANYONE, length, deadline);
    }
}
