//! What a thread has learnt from its earlier waits.

use crate::sys;
use std::cell::Cell;

/// How one way of waiting has fared. After n failures in a row it is left out of the next
/// 2^(n-1) - 1 waits, so trying it again costs little on average.
#[derive(Default)]
pub struct Record {
    failures: Cell<u16>,
    waits_to_skip: Cell<u16>,
}

impl Record {
    /// Runs `attempt`, with the number of failures so far, unless this wait is one to skip.
    #[inline]
    pub fn attempt(&self, most_failures: u16, attempt: impl FnOnce(u16) -> bool) -> Option<bool> {
        if let Some(left) = self.waits_to_skip.get().checked_sub(1) {
            self.waits_to_skip.set(left);
            return None;
        }
        let succeeded = attempt(self.failures.get());
        let failures = if succeeded {
            0
        } else {
            most_failures.min(self.failures.get() + 1)
        };
        self.failures.set(failures);
        // One failure may be chance.
        self.waits_to_skip
            .set((1 << failures) / 2 - u16::from(failures != 0));
        Some(succeeded)
    }
}

#[derive(Default)]
pub struct Habits {
    pub spins: Record,
    pub yields: Record,
    pub back_offs: Record,
    /// How many waits in a queue have ended in a yield since one last ended in a spin.
    pub turns_by_yielding: Cell<u8>,
    /// When the last back-off ended, and the pause that it had reached.
    pub backed_off_at: Cell<u64>,
    pub pause: Cell<u64>,
}

sys::per_thread!(unsafe fn storage() -> Habits);

#[inline(always)]
pub fn habits() -> &'static Habits {
    storage()
}
