//! Where each live lock was initialised.

use super::layout::STACKS;
use super::zeros::Zeros;
use mylib::hash::spread;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Locks that find no room have no origin.
const ENTRIES: usize = 1 << 18;
const STACK_BITS: u32 = 16;
const _: () = assert!(STACKS < 1 << STACK_BITS);

/// Each is 0, or a lock's address above the number of a stack.
#[repr(align(64))]
struct Bucket([AtomicU64; 8]);

// SAFETY: zeros are valid atomics.
static BUCKETS: Zeros<[Bucket; ENTRIES / 8]> = unsafe { Zeros::new() };

pub fn prepare() {
    BUCKETS.get();
}

fn bucket(lock: usize) -> impl Iterator<Item = &'static AtomicU64> {
    BUCKETS
        .get()
        .into_iter()
        .flat_map(move |all| &all[spread(lock as u64, all.len())].0)
}

fn entry(lock: usize) -> Option<&'static AtomicU64> {
    bucket(lock).find(|entry| entry.load(Relaxed) >> STACK_BITS == lock as u64)
}

/// The number of the stack, or 0.
pub fn get(lock: usize) -> u32 {
    entry(lock).map_or(0, |entry| (entry.load(Relaxed) % (1 << STACK_BITS)) as u32)
}

/// A `stack` of 0 forgets the lock.
pub fn set(lock: usize, stack: u32) {
    if let Some(entry) = entry(lock) {
        entry.store(0, Relaxed);
    }
    let packed = (lock as u64) << STACK_BITS | u64::from(stack);
    let claim = |entry: &AtomicU64| {
        entry.load(Relaxed) == 0 && entry.compare_exchange(0, packed, Relaxed, Relaxed).is_ok()
    };
    let _ = stack != 0 && bucket(lock).any(claim);
}
