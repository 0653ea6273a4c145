//! The shared variable that the papers assume: it can be read and written, and nothing else, and
//! all threads see all accesses in one order.

use crate::sys;
use crate::sys::atomic::Ordering::SeqCst;
use crate::wait::{Crowd, WaitWord};

/// Holds 31 bits, and starts as 0.
#[derive(Default)]
pub struct Register(WaitWord);

impl Register {
    /// Pairs with every write, so a thread that is let in sees the last critical section.
    #[inline(always)]
    pub fn read(&self) -> u32 {
        self.0.load(SeqCst)
    }

    /// Takes effect before any later access by this thread, and wakes those who wait here.
    #[inline(always)]
    pub fn write(&self, value: u32) {
        self.0.store(value, SeqCst);
        // Loom keeps the single order only at fences. On x86 this one is free.
        sys::fence_after_rmw();
    }

    /// A paper's `await`. Each write that can make `done` true must be to this register, or be
    /// followed by one or by [`Self::rouse`].
    #[inline(always)]
    pub fn wait(&self, mut done: impl FnMut() -> bool) {
        self.0.wait(Crowd::Queue(1), move |_| done());
    }

    /// Has the one thread that may be waiting here look again.
    #[inline(always)]
    pub fn rouse(&self) {
        if let Some(waiter) = self.0.unpark() {
            waiter.wake();
        }
    }
}
