//! Private tables that only the tools need. As statics they would count against every program's
//! limits, and one that calls `mlockall` would have them in memory.

use super::source::call;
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

    /// The table, which the first call maps, unless there is no memory for it.
    #[inline(always)]
    pub fn get(&self) -> Option<&T> {
        self.get_if(true)
    }

    #[inline(always)]
    pub fn get_if(&self, may_map: bool) -> Option<&T> {
        if may_map && self.0.load(Relaxed).is_null() {
            self.map();
        }
        // SAFETY: it is null, or zeros that stay mapped.
        unsafe { self.0.load(Relaxed).as_ref() }
    }

    /// Of two threads that race, one leaves pages that nobody touches.
    #[cold]
    fn map(&self) {
        let access = (libc::PROT_READ | libc::PROT_WRITE) as usize;
        let kind = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
        let arguments = [0, size_of::<T>(), access, kind, usize::MAX, 0];
        // SAFETY: the mapping is new.
        if let Some(start) = unsafe { call(libc::SYS_mmap, arguments) } {
            let null = std::ptr::null_mut();
            let _ = (self.0).compare_exchange(null, start as *mut T, Relaxed, Relaxed);
        }
    }
}
