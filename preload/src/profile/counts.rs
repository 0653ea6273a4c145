//! Counting acquisitions.
//!
//! A shared counter would be one more cache line for the threads to fight over. So each thread
//! counts in a table of its own, and moves a count to the totals when another lock needs its entry.

use super::layout::{ADDRESS_BITS, Claim, Count, Profile, THREAD_COUNTS};
use super::{attach, find_or_claim, home, stack};
use crate::glibc;
use mylib::sys;
use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// How many entries of the totals a lock may look through: two cache lines.
const PROBES: usize = 8;

#[derive(Default)]
struct Mine {
    /// One more than the fork generation for which the rest holds, so that zero is stale.
    generation: Cell<u32>,
    /// The process's part of a key, or 0 if it is not being profiled.
    process: Cell<u64>,
    table: Cell<Option<&'static [Count; THREAD_COUNTS]>>,
    table_index: Cell<usize>,
}

mylib::per_thread!(unsafe fn my_counts() -> Mine);

/// Modulo a prime, the locks of an array never collide, whatever its stride.
#[inline(always)]
fn entry_of(lock: usize) -> usize {
    const PRIME: u32 = 16381;
    const { assert!(PRIME as usize <= THREAD_COUNTS) };
    ((lock / align_of::<u32>()) as u32 % PRIME) as usize
}

#[inline(always)]
pub fn add_one(lock: usize) {
    let mine = my_counts();
    // While another thread forks, the hint matches no generation.
    if mine.generation.get() == sys::fork_generation_hint() + 1
        && let Some(table) = mine.table.get()
    {
        let key = key_in(mine.process.get(), lock);
        let count = &table[entry_of(lock)];
        if count.key.load(Relaxed) == key {
            let acquisitions = count.acquisitions.load(Relaxed);
            return count.acquisitions.store(acquisitions + 1, Relaxed);
        }
    }
    add_one_slowly(lock);
}

#[cold]
#[inline(never)]
fn add_one_slowly(lock: usize) {
    let Some((profile, key)) = key(lock) else {
        return;
    };
    let Some(table) = my_counts().table.get() else {
        return add_to_totals(profile, key, 1);
    };
    let count = &table[entry_of(lock)];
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

fn add_to_totals(profile: &Profile, key: u64, acquisitions: u64) {
    let (ordinary, reserved) = totals(profile);
    let home = home(key, reserved.len());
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

#[inline(always)]
fn key_in(process: u64, lock: usize) -> u64 {
    process | (lock as u64 & ((1 << ADDRESS_BITS) - 1))
}

/// The profile and the lock's key in it, unless this process is not being profiled.
pub fn key(lock: usize) -> Option<(&'static Profile, u64)> {
    let profile = attach()?;
    stack::note_lock(lock);
    let mine = my_counts();
    let generation = u32::from(sys::fork_generation()) + 1;
    if mine.generation.get() != generation {
        let process = process_number(profile, generation);
        let fits = process < 1 << (u64::BITS - ADDRESS_BITS);
        mine.process
            .set(if fits { process << ADDRESS_BITS } else { 0 });
        let index = fits.then(|| take_table(profile)).flatten();
        mine.table.set(index.map(|index| &profile.threads[index]));
        mine.table_index.set(index.unwrap_or(0));
        mine.generation.set(generation);
    }
    let process = mine.process.get();
    (process != 0).then(|| (profile, key_in(process, lock)))
}

/// From 1 up. An `exec` makes a new process, since the addresses then mean other locks.
fn process_number(profile: &Profile, generation: u32) -> u64 {
    /// The number, above the generation for which it holds.
    static KNOWN: AtomicU64 = AtomicU64::new(0);
    let renew = |known| {
        let number = || profile.processes.fetch_add(1, Relaxed) + 1;
        (known as u32 != generation).then(|| number() << 32 | u64::from(generation))
    };
    let _ = KNOWN.fetch_update(Relaxed, Relaxed, renew);
    KNOWN.load(Relaxed) >> 32
}

/// Takes the first table without a live owner. The counts left in it stay valid.
fn take_table(profile: &Profile) -> Option<usize> {
    let take = |claim| matches!(glibc::mutex_trylock(claim), 0 | libc::EOWNERDEAD);
    let index = profile.claims.iter().position(take)?;
    profile.claims[index].has_been_used.store(true, Relaxed);
    Some(index)
}

// SAFETY: a claim starts with the mutex, in atomics.
unsafe impl glibc::Over<libc::pthread_mutex_t> for Claim {}

/// After [`key`]: a number below `THREADS` that no other live thread has, if there was one left.
pub fn table_index() -> Option<usize> {
    let mine = my_counts();
    mine.table.get().map(|_| mine.table_index.get())
}
