//! Counting acquisitions.
//!
//! A shared counter would be one more cache line for the threads to fight over. So each thread
//! counts in a table of its own, and moves a count to the totals when another lock needs its entry.

use super::layout::{Count, Profile, THREAD_COUNTS};
use super::subject::Subject;
use super::table::find_or_claim;
use mylib::hash::spread;
use std::sync::atomic::Ordering::Relaxed;

/// How many entries of the totals a lock may look through: two cache lines.
const PROBES: usize = 8;

/// Modulo a prime, the locks of an array never collide, whatever its stride.
#[inline(always)]
fn entry_of(lock: usize) -> usize {
    const PRIME: u32 = 16381;
    const { assert!(PRIME as usize <= THREAD_COUNTS) };
    ((lock / align_of::<u32>()) as u32 % PRIME) as usize
}

#[inline(always)]
pub fn add_one(
    Subject {
        profile,
        lock,
        key,
        table,
    }: Subject,
) {
    let Some(table) = table else {
        return add_to_totals(profile, key, 1);
    };
    let count = &profile.threads[table][entry_of(lock)];
    let (old_key, acquisitions) = (count.key.load(Relaxed), count.acquisitions.load(Relaxed));
    if old_key == key {
        return count.acquisitions.store(acquisitions + 1, Relaxed);
    }
    count.acquisitions.store(1, Relaxed);
    count.key.store(key, Relaxed);
    if old_key != 0 {
        add_to_totals(profile, old_key, acquisitions);
    }
}

#[cold]
#[inline(never)]
fn add_to_totals(profile: &Profile, key: u64, acquisitions: u64) {
    let (ordinary, reserved) = totals(profile);
    let home = spread(key, reserved.len());
    let is_ours = |count: &&Count| count.key.load(Relaxed) == key;
    let total = find_or_claim(ordinary, |count| &count.key, key, PROBES, |_| ())
        .map(|index| &ordinary[index])
        .or_else(|| {
            (home..home + PROBES)
                .map(|index| &reserved[index % reserved.len()])
                .find(is_ours)
        });
    total
        .map_or(&profile.dropped_acquisitions, |total| &total.acquisitions)
        .fetch_add(acquisitions, Relaxed);
}

/// Makes room for a lock that has been waited for, which a flood of quiet ones must not crowd out.
pub fn reserve(profile: &Profile, key: u64) {
    find_or_claim(totals(profile).1, |count| &count.key, key, PROBES, |_| ());
}

/// The half of the totals that any lock may use, and the half that is for [`reserve`].
fn totals(profile: &Profile) -> (&[Count], &[Count]) {
    profile.totals.split_at(profile.totals.len() / 2)
}
