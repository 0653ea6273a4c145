//! The calling thread, as glibc sees it.

use mylib::sys;
use std::cell::Cell;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

/// Linux's thread ids are below this.
pub const ID_LIMIT: u32 = 1 << 22;

/// Says for which process a thread's own state holds: a forked child has to learn it anew.
#[derive(Default)]
pub struct Freshness {
    /// One more than the fork generation, so that zero is stale.
    generation: Cell<u32>,
}

impl Freshness {
    /// While another thread forks, this is false even if the state is good.
    #[inline(always)]
    pub fn is_surely_fresh(&self) -> bool {
        self.generation.get() == sys::fork_generation_hint() + 1
    }

    /// Runs `learn`, with a number above 0 that no ancestor process had, if the state is stale.
    pub fn refresh(&self, learn: impl FnOnce(u32)) {
        let generation = u32::from(sys::fork_generation()) + 1;
        if self.generation.get() != generation {
            learn(generation);
            self.generation.set(generation);
        }
    }
}

#[derive(Default)]
struct Known {
    id: Cell<u32>,
    freshness: Freshness,
}

mylib::per_thread!(unsafe fn known_id() -> Known);

/// The kernel's id for this thread. So, as on glibc, a forked child does not own its parent's locks.
#[inline(always)]
pub fn id() -> u32 {
    let known = known_id();
    if known.freshness.is_surely_fresh() {
        known.id.get()
    } else {
        learn_id()
    }
}

#[cold]
#[inline(never)]
fn learn_id() -> u32 {
    let known = known_id();
    // SAFETY: the call has no arguments and cannot fail.
    known
        .freshness
        .refresh(|_| known.id.set(unsafe { libc::gettid() } as u32));
    known.id.get()
}

/// Whether the process has no other thread. Only the caller could change that.
#[inline(always)]
pub fn is_alone() -> bool {
    unsafe extern "C" {
        safe static __libc_single_threaded: AtomicU8;
    }
    __libc_single_threaded.load(Relaxed) != 0
}
