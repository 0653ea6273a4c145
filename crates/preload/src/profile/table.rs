//! Hash tables that threads and processes fill without a lock.

use mylib::hash::spread;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Finds the entry for `id`, which is not 0, among `probes` entries of `table`, or else claims a
/// free one and has `fill` fill it in.
pub fn find_or_claim<T>(
    table: &[T],
    id_of: impl Fn(&T) -> &AtomicU64,
    id: u64,
    probes: usize,
    fill: impl Fn(&T),
) -> Option<usize> {
    let home = spread(id, table.len());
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
