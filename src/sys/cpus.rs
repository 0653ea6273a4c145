//! How many threads can run at once: the CPUs on which threads have been seen to wait or to wake.
//!
//! Asking the kernel would mislead. One thread's affinity mask says nothing of the others', and a
//! cgroup's quota limits time, not cores. The count is advice, so its accesses need no ordering.

use super::atomic::AtomicU32;
use super::atomic::Ordering::Relaxed;
pub use super::vdso::getcpu as cpu;

/// A bit for each CPU. Those beyond 1024 share.
static SEEN: [AtomicU32; 32] = [const { AtomicU32::new(0) }; 32];
static CORES: AtomicU32 = AtomicU32::new(0);

/// The CPUs that have been noted, and at least 1.
#[inline]
pub fn cores() -> u32 {
    CORES.load(Relaxed).max(1)
}

/// Counts the caller's CPU, if it is new.
pub fn note_cpu() {
    let cpu = cpu();
    let word = &SEEN[(cpu / u32::BITS) as usize % SEEN.len()];
    let bit = 1 << (cpu % u32::BITS);
    if word.load(Relaxed) & bit == 0 && word.fetch_or(bit, Relaxed) & bit == 0 {
        CORES.fetch_add(1, Relaxed);
    }
}
