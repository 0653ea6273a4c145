//! A forked child inherits its parent's queues, but not the threads in them.

use super::poll;
use crate::sys;
use crate::sys::atomic::AtomicU16;
use crate::sys::atomic::Ordering::{Acquire, Release};

/// Added to the generation while one thread makes the repair.
const REPAIRING: u16 = 1 << 15;

/// The generation of the process whose threads a lock's waiters are.
#[derive(Default)]
#[repr(transparent)]
pub struct ForkStamp(AtomicU16);

impl ForkStamp {
    /// In a forked child, runs `forget_waiters` once, before any caller gets past this call.
    /// Returns whether this is a forked child.
    #[inline(always)]
    pub fn settle(&self, forget_waiters: impl FnOnce()) -> bool {
        let generation = sys::fork_generation();
        // Acquire pairs with the store that ends the repair.
        if generation != 0 && self.0.load(Acquire) != generation {
            self.repair(generation, forget_waiters);
        }
        generation != 0
    }

    #[cold]
    #[inline(never)]
    fn repair(&self, generation: u16, forget_waiters: impl FnOnce()) {
        let claim = |stamp| (stamp & !REPAIRING != generation).then_some(generation | REPAIRING);
        if self.0.fetch_update(Acquire, Acquire, claim).is_ok() {
            forget_waiters();
            self.0.store(generation, Release);
        } else {
            poll(|| self.0.load(Acquire) == generation);
        }
    }
}
