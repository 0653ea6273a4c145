//! Telling our conditions and rwlocks from glibc's.
//!
//! Our state covers the place where glibc notes that an object is process-shared, and such an
//! object may have been made by a process without the preload. So ours carry a tag. Static
//! initialisers leave it out, and the first call adds it.
//!
//! | Tag | Meaning |
//! |---|---|
//! | OURS | Ours, and calls may take the fast path |
//! | PROFILED | Ours, and calls are watched |
//! | Anything else | glibc's, or statically initialised and not yet used |
//!
//! # One schedule
//!
//! 1. A and B make the first calls on a statically initialised object. Neither finds a tag.
//! 2. A finds that the object is private, stores the tag, and begins to change the other bytes.
//! 3. B reads those bytes, which now look like a process-shared object of glibc's.
//! 4. So B reads the tag again. A stored it before any other change, so B finds it.

use mylib::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use mylib::sys::atomic::{AtomicU32, fence};

#[repr(transparent)]
pub struct Tag(AtomicU32);

mylib::all_atomic!(Tag { 0 });

/// glibc must never store either number in the tag's place, however long an object is used. Each
/// struct that has a tag says why it cannot, and `layouts.c` checks what glibc keeps there.
const OURS: u32 = 0xb1c7_4d59;
const PROFILED: u32 = OURS + 1;

impl Tag {
    /// Whether the object is ours and is not being profiled.
    #[inline(always)]
    pub fn allows_fast_path(&self) -> bool {
        // Acquire pairs with `store`, as in `is_set`.
        self.0.load(Acquire) == OURS
    }

    /// Whether the object is ours. One without a tag becomes so if it `looks_unshared`.
    #[inline(always)]
    pub fn is_ours(&self, looks_unshared: impl FnOnce() -> bool) -> bool {
        self.is_set() || self.adopt(looks_unshared)
    }

    #[inline(never)]
    fn adopt(&self, looks_unshared: impl FnOnce() -> bool) -> bool {
        if looks_unshared() {
            self.set();
            return true;
        }
        // What we saw may be the work of a thread that has just adopted the object. This pairs with
        // the fence in `store`.
        fence(Acquire);
        self.is_set()
    }

    fn set(&self) {
        let is_profiling = crate::settings::get().is_profiling;
        self.store(if is_profiling { PROFILED } else { OURS });
    }

    /// For an object in which a profile takes no interest.
    #[inline(always)]
    pub fn set_with_fast_path(&self) {
        self.store(OURS);
    }

    #[inline(always)]
    fn store(&self, tag: u32) {
        self.0.store(tag, Relaxed);
        fence(Release);
    }

    #[inline(always)]
    pub fn is_set(&self) -> bool {
        // Acquire keeps our use of the object behind the store of the tag that we saw.
        matches!(self.0.load(Acquire), OURS | PROFILED)
    }
}
