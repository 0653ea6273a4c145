//! What a thread has learnt from its earlier waits.

use crate::sys;
use std::cell::Cell;

/// How one way of waiting has fared. A failure is two marks against it, and a success takes one
/// off, since a failure wastes more than a success saves. After a failure that leaves n marks, it
/// is left out of the next 2^(n-2) - 1 waits, so trying it again costs little on average.
#[derive(Default)]
pub struct Record {
    marks: Cell<u16>,
    waits_to_skip: Cell<u16>,
}

impl Record {
    /// Runs `attempt`, with the marks so far, unless this wait is one to skip.
    #[inline]
    pub fn attempt(&self, most_marks: u16, attempt: impl FnOnce(u16) -> bool) -> Option<bool> {
        if let Some(left) = self.waits_to_skip.get().checked_sub(1) {
            self.waits_to_skip.set(left);
            return None;
        }
        let marks = self.marks.get();
        let succeeded = attempt(marks);
        if succeeded {
            self.marks.set(marks.saturating_sub(1));
        } else {
            self.marks.set(most_marks.min(marks + 2));
            self.waits_to_skip.set((1 << self.marks.get()) / 4 - 1);
        }
        Some(succeeded)
    }
}

#[derive(Default)]
pub struct Habits {
    pub spins: Record,
    pub yields: Record,
    pub back_offs: Record,
    /// Nanoseconds of yielding that this thread has earned by waits that ended awake.
    pub credit: Cell<u64>,
    /// How many waits in a queue have ended in a yield since one last ended in a spin.
    pub turns_by_yielding: Cell<u8>,
    /// When the last back-off ended, and the first pause of the next if that comes soon.
    pub backed_off_at: Cell<u64>,
    pub pause: Cell<u64>,
}

sys::per_thread!(unsafe fn storage() -> Habits);

#[inline(always)]
pub fn habits() -> &'static Habits {
    storage()
}
