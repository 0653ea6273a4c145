//! Large tables that only a profile needs. As statics they would count against every program's
//! limits, and one that calls `mlockall` would have them in memory.

use mylib::sys::keeping_errno;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

/// Nothing but the kernel's zeros is published through the pointer, so it needs no ordering.
pub struct Zeros<T>(AtomicPtr<T>);

impl<T: Sync> Zeros<T> {
    /// # Safety
    /// All-zero bytes are a `T`.
    pub const unsafe fn new() -> Self {
        Self(AtomicPtr::new(std::ptr::null_mut()))
    }

    /// The first call maps the table.
    #[inline(always)]
    pub fn get(&self) -> Option<&T> {
        if self.0.load(Relaxed).is_null() {
            self.map();
        }
        // SAFETY: it is null, or zeros that stay mapped.
        unsafe { self.0.load(Relaxed).as_ref() }
    }

    /// Of two threads that race, one leaves pages that nobody touches.
    #[cold]
    fn map(&self) {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: the mapping is new. No other preload, which might take locks, sees the raw call.
        let start = keeping_errno(|| unsafe {
            libc::syscall(
                libc::SYS_mmap,
                0_usize,
                size_of::<T>(),
                access,
                kind,
                -1,
                0_usize,
            )
        });
        if start != -1 {
            let _ =
                self.0
                    .compare_exchange(std::ptr::null_mut(), start as *mut T, Relaxed, Relaxed);
        }
    }
}
