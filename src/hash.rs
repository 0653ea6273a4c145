//! The hash for addresses and counters.

/// Mixes `word` into `hash`. The high bits of the result are the best.
#[inline(always)]
pub fn mix(hash: u64, word: u64) -> u64 {
    /// 2^64 divided by the golden ratio, which spreads evenly spaced words evenly.
    const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
    (hash.rotate_left(29) ^ word).wrapping_mul(MULTIPLIER)
}

/// Where `key` belongs in a table whose `length` is a power of two above 1.
#[inline(always)]
pub fn spread(key: u64, length: usize) -> usize {
    (mix(0, key) >> (u64::BITS - length.ilog2())) as usize
}
