//! The shared variable that the papers assume: it can be read and written, and nothing else, and
//! all threads see all accesses in one order.

use crate::sys;
use crate::sys::atomic::Ordering::{Release, SeqCst};
use crate::sys::atomic::{AtomicU32, AtomicU64};

/// Starts as 0.
#[derive(Default)]
pub struct Register<Word = AtomicU32>(Word);

macro_rules! register {
    ($word:ty, $value:ty) => {
        impl Register<$word> {
            /// Pairs with every write, so a thread that is let in sees the last critical section.
            #[inline(always)]
            pub fn read(&self) -> $value {
                self.0.load(SeqCst)
            }

            /// Takes effect before any later access by this thread.
            #[inline(always)]
            pub fn write(&self, value: $value) {
                self.0.store(value, SeqCst);
                // Loom keeps the single order only at fences. On x86 this one is free, as a
                // `SeqCst` store there is as strong as a read-modify-write.
                sys::fence_after_rmw();
            }
        }
    };
}

register!(AtomicU32, u32);
register!(AtomicU64, u64);

impl Register {
    /// A cheaper write, for the last step of an unlock: seeing it late only makes a thread wait.
    #[inline(always)]
    pub fn write_last(&self, value: u32) {
        // Pairs with `read`.
        self.0.store(value, Release);
    }
}
