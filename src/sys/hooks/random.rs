//! Random numbers that take no lock and no system call. They differ from run to run, as the
//! scheduler's choices do.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

crate::sys::per_thread!(unsafe fn state() -> Cell<u64>);

/// A number below `bound`, from the high bits of Knuth's linear congruential generator.
pub fn below(bound: u32) -> u32 {
    /// A new thread often has the addresses of one that has ended, so threads are counted too.
    static THREADS: AtomicU64 = AtomicU64::new(0);

    let last = match state().get() {
        0 => std::ptr::from_ref(state()).addr() as u64 ^ THREADS.fetch_add(1, Relaxed),
        last => last,
    };
    let next = last.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
    state().set(next);
    (((next >> 32) * u64::from(bound)) >> 32) as u32
}
