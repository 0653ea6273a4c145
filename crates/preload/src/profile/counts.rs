//! Counting acquisitions.
//!
//! A shared counter would be one more cache line for the threads to contend for. So each thread
//! counts in a table of its own, and moves a count to the totals when another lock needs its entry.

use super::layout::{FEW_COUNTS, MANY_COUNTS};
use super::subject::Subject;
use super::table::{COUNTS, RESERVED, TOTALS};
use std::sync::atomic::Ordering::Relaxed;

/// A thread takes a large table after this many misses, which have cost about as much as that will.
const MISSES_FOR_LARGE_TABLE: u32 = 4096;

#[inline(always)]
pub fn add_one(subject: Subject) {
    /// Modulo a prime, the locks of an array never collide, whatever its stride.
    const PRIME: u32 = 16381;
    const { assert!(PRIME as usize <= MANY_COUNTS) };

    let word = (subject.lock / align_of::<u32>()) as u32;
    let count = match (subject.state.many_counts.get(), subject.record()) {
        (Some(counts), _) => &counts[(word % PRIME) as usize],
        (None, Some(record)) => &record.counts[(word % FEW_COUNTS as u32) as usize],
        (None, None) => return add_to_totals(subject.key, 1),
    };
    let (old_key, acquisitions) = (count.key.load(Relaxed), count.acquisitions.load(Relaxed));
    if old_key == subject.key {
        return count.acquisitions.store(acquisitions + 1, Relaxed);
    }
    count.acquisitions.store(1, Relaxed);
    count.key.store(subject.key, Relaxed);
    if old_key != 0 {
        add_to_totals(old_key, acquisitions);
    }
}

#[cold]
#[inline(never)]
fn add_to_totals(key: u64, acquisitions: u64) {
    let Some(Subject { header, state, .. }) = Subject::of(0) else {
        return;
    };
    state.misses.set(state.misses.get().wrapping_add(1));
    if state.misses.get() == MISSES_FOR_LARGE_TABLE && state.record.get().is_some() {
        state.many_counts.set(COUNTS.get(state.index.get().into()));
    }
    let total = TOTALS
        .find_or_claim(TOTALS.probes(key, false), |count| &count.key, key, |_| ())
        .map(|(_, total)| total)
        .or_else(|| {
            let mut reserved =
                (RESERVED.probes(key, false)).map_while(|at| RESERVED.mapped().get(at));
            reserved.find(|count| count.key.load(Relaxed) == key)
        });
    total
        .map_or(&header.tallies.dropped_acquisitions, |total| {
            &total.acquisitions
        })
        .fetch_add(acquisitions, Relaxed);
}

/// Makes room for a lock that has been waited for.
pub fn reserve(key: u64) {
    RESERVED.find_or_claim(RESERVED.probes(key, false), |count| &count.key, key, |_| ());
}
