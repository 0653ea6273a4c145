//! Hash tables that threads and processes fill without a lock.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Mixes `word` into `hash`. The high bits of the result are the best.
#[inline(always)]
pub fn mix(hash: u64, word: u64) -> u64 {
    /// 2^64 divided by the golden ratio, which spreads evenly spaced addresses evenly.
    const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
    (hash.rotate_left(29) ^ word).wrapping_mul(MULTIPLIER)
}

/// Where `id` belongs in a table whose `length` is a power of two.
#[inline(always)]
pub fn home(id: u64, length: usize) -> usize {
    (mix(0, id) >> (u64::BITS - length.ilog2())) as usize
}

/// Finds the entry for `id`, which is not 0, among `probes` entries of `table`, or else claims a
/// free one and has `fill` fill it in.
pub fn find_or_claim<T>(
    table: &[T],
    id_of: impl Fn(&T) -> &AtomicU64,
    id: u64,
    probes: usize,
    fill: impl Fn(&T),
) -> Option<usize> {
    let home = home(id, table.len());
    let mut indices = (home..home + probes).map(|index| index % table.len());
    indices.find(|&index| {
        let slot = id_of(&table[index]);
        match slot.load(Relaxed) {
            0 => match slot.compare_exchange(0, id, Relaxed, Relaxed) {
                Ok(_) => {
                    fill(&table[index]);
                    true
                }
                Err(found) => found == id,
            },
            found => found == id,
        }
    })
}
