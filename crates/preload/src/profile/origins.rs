//! Where each live lock was initialised.

use super::layout::STACKS;
use super::zeros::Zeros;
use mylib::hash::spread;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

const STACK_BITS: u32 = 16;
const _: () = assert!(STACKS < 1 << STACK_BITS);

/// Each is 0, or a lock's address above the number of a stack.
#[repr(align(64))]
struct Bucket([AtomicU64; 8]);

/// Each table is mapped when a lock finds no room in those before it. After the last, it has no origin.
struct Tables(
    Zeros<[Bucket; 1 << 9]>,
    Zeros<[Bucket; 1 << 12]>,
    Zeros<[Bucket; 1 << 15]>,
);

// SAFETY: zeros are valid atomics.
static TABLES: Tables = unsafe { Tables(Zeros::new(), Zeros::new(), Zeros::new()) };

pub fn map_all() {
    buckets(0, true).for_each(drop);
}

#[inline(always)]
fn buckets(lock: usize, may_map: bool) -> impl Iterator<Item = &'static [AtomicU64; 8]> {
    (0..3).map_while(move |level| {
        let table: &[Bucket] = match level {
            0 => TABLES.0.get_if(may_map)?,
            1 => TABLES.1.get_if(may_map)?,
            _ => TABLES.2.get_if(may_map)?,
        };
        Some(&table[spread(lock as u64, table.len())].0)
    })
}

fn entry(lock: usize) -> Option<&'static AtomicU64> {
    let mut entries = buckets(lock, false).flatten();
    entries.find(|entry| entry.load(Relaxed) >> STACK_BITS == lock as u64)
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
    let _ = stack != 0 && buckets(lock, true).flatten().any(claim);
}
