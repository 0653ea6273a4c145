//! Noting a lock's holder in the lock itself, for debuggers and `mylib inspect`.
//!
//! The id comes from glibc's record of the thread, so it costs no call, and is right after a fork.
//! Where that record cannot be found, as in a static program, no holder is noted.

use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::Relaxed;

/// The id of the thread that holds a lock alone, or 0. The lock orders the stores, and never reads it.
#[derive(Clone, Copy)]
pub struct Holder<'a>(pub &'a AtomicU32);

impl Holder<'_> {
    /// Follows an attempt to take the lock, and passes on whether that has `succeeded`.
    #[inline(always)]
    pub fn set_if(self, succeeded: bool) -> bool {
        if succeeded && let Some(id) = crate::sys::recorded_thread_id() {
            self.0.store(id, Relaxed);
        }
        succeeded
    }

    /// Takes the lock, with `wait` unless `at_once` has. The caller needs no stack frame for this.
    #[inline(always)]
    pub fn take(self, at_once: impl FnOnce() -> bool, wait: impl FnOnce()) {
        if !self.set_if(at_once()) {
            self.set_after(wait);
        }
    }

    #[cold]
    #[inline(never)]
    fn set_after(self, wait: impl FnOnce()) {
        wait();
        self.set_if(true);
    }

    /// Comes before the release.
    #[inline(always)]
    pub fn clear(self) {
        self.0.store(0, Relaxed);
    }
}
