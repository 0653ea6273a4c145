//! How many threads can run at once: the CPUs on which threads have been seen to wait or to wake.
//!
//! Asking the kernel would mislead. One thread's affinity mask says nothing of the others', and a
//! cgroup's quota limits time, not cores. The count is advice, so its accesses need no ordering.

use super::atomic::AtomicU32;
use super::atomic::Ordering::Relaxed;
use super::{Waiting, vdso, waiting};
use std::cell::Cell;

/// A bit for each CPU. Those beyond 1024 share.
static SEEN: [AtomicU32; 32] = [const { AtomicU32::new(0) }; 32];
static CORES: AtomicU32 = AtomicU32::new(0);

/// The CPUs that have been noted, and at least 1.
#[inline]
pub fn cores() -> u32 {
    CORES.load(Relaxed).max(1)
}

/// The CPU that ran this thread a moment ago. On some machines that takes a system call, so under
/// [`Waiting::Sleep`] each thread is given a number of its own instead, up to 16 in rotation.
#[inline]
pub fn cpu() -> u32 {
    static THREADS: AtomicU32 = AtomicU32::new(0);
    super::per_thread!(unsafe fn thread_number() -> Cell<u32>);

    if waiting() != Waiting::Sleep {
        return vdso::getcpu();
    }
    if thread_number().get() == 0 {
        thread_number().set(THREADS.fetch_add(1, Relaxed) % 16 + 1);
    }
    thread_number().get() - 1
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
