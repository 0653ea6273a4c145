//! The calling thread, as glibc sees it.

use mylib::sys;
use std::cell::Cell;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

/// Linux's thread ids are below this.
pub const ID_LIMIT: u32 = 1 << 22;

#[derive(Default)]
struct Known {
    id: Cell<u32>,
    /// One more than the fork generation in which `id` was learnt.
    generation: Cell<u32>,
}

mylib::per_thread!(unsafe fn known_id() -> Known);

/// The kernel's id for this thread. So, as on glibc, a forked child does not own its parent's locks.
#[inline(always)]
pub fn id() -> u32 {
    let generation = u32::from(sys::fork_generation()) + 1;
    if known_id().generation.get() != generation {
        learn_id(generation);
    }
    known_id().id.get()
}

#[cold]
#[inline(never)]
fn learn_id(generation: u32) {
    // SAFETY: the call has no arguments and cannot fail.
    known_id().id.set(unsafe { libc::gettid() } as u32);
    known_id().generation.set(generation);
}

/// Whether the process has no other thread. Only the caller could change that.
#[inline(always)]
pub fn is_alone() -> bool {
    unsafe extern "C" {
        safe static __libc_single_threaded: AtomicU8;
    }
    __libc_single_threaded.load(Relaxed) != 0
}
