//! A forked child inherits its parent's queues, but not the threads in them.

use super::poll::poll;
use crate::sys;
use crate::sys::atomic::AtomicU16;
use crate::sys::atomic::Ordering::{Acquire, Release};

/// Added to the generation while one thread makes the repair.
const REPAIRING: u16 = 1 << 15;

/// The generation of the process whose threads a lock's waiters are.
#[derive(Default)]
#[repr(transparent)]
pub struct ForkStamp(AtomicU16);

crate::all_atomic!(ForkStamp { 0 });

impl ForkStamp {
    /// Whether [`Self::settle`] has nothing to do. Fast paths test this, and leave the rest to a
    /// slow path, so that they need no stack frame.
    #[inline(always)]
    pub fn is_settled(&self) -> bool {
        let generation = sys::fork_generation_hint();
        // Acquire pairs with the store that ends the repair.
        generation == 0 || u32::from(self.0.load(Acquire)) == generation
    }

    /// In a forked child, runs `forget_waiters` once, before any caller gets past this call.
    #[inline(always)]
    pub fn settle(&self, forget_waiters: impl FnOnce()) {
        self.settle_or(forget_waiters, || false);
    }

    /// Like [`Self::settle`], but while another caller makes the repair, it keeps trying `instead`.
    /// Returns true as soon as that does.
    #[inline(always)]
    pub fn settle_or(&self, forget_waiters: impl FnOnce(), instead: impl Fn() -> bool) -> bool {
        !self.is_settled() && self.repair(forget_waiters, instead)
    }

    #[cold]
    #[inline(never)]
    fn repair(&self, forget_waiters: impl FnOnce(), instead: impl Fn() -> bool) -> bool {
        let generation = sys::fork_generation();
        let claim = |stamp| (stamp & !REPAIRING != generation).then_some(generation | REPAIRING);
        if self.0.fetch_update(Acquire, Acquire, claim).is_ok() {
            forget_waiters();
            self.0.store(generation, Release);
            return false;
        }
        let mut is_done_instead = false;
        poll(|| {
            let is_repaired = self.0.load(Acquire) == generation;
            is_done_instead = !is_repaired && instead();
            is_repaired || is_done_instead
        });
        is_done_instead
    }
}
