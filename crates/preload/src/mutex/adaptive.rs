//! The default algorithm: the library's mutex, with its owner noted where glibc notes it.
//!
//! Debuggers, and the assertions of some programs, read `__lock` and `__owner`. The lock's state
//! overlays the first, and is not zero while it is held. Nothing here reads the second.

use super::lock::Lock;
use crate::thread;
use mylib::lock::RawMutex;
use mylib::sys::Deadline;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

#[repr(C)]
pub struct Adaptive {
    pub(super) lock: RawMutex,
    /// The owner's thread id, or 0. The lock orders the stores.
    owner: AtomicU32,
}

const _: () = assert!(std::mem::offset_of!(Adaptive, owner) == 8);

impl Adaptive {
    #[inline(always)]
    fn set_owner_if(&self, is_taken: bool) -> bool {
        if is_taken {
            self.owner.store(thread::id(), Relaxed);
        }
        is_taken
    }
}

impl Lock for Adaptive {
    const COMES_FIRST: bool = true;

    #[inline(always)]
    fn acquire_at_once(&self) -> bool {
        self.set_owner_if(self.lock.lock_at_once())
    }

    #[inline(always)]
    fn try_acquire(&self) -> bool {
        self.set_owner_if(self.lock.try_lock())
    }

    #[inline(always)]
    fn acquire(&self, deadline: Option<&Deadline>) -> bool {
        self.set_owner_if(self.lock.lock_until(deadline))
    }

    #[inline(always)]
    fn release(&self) {
        self.owner.store(0, Relaxed);
        self.lock.unlock();
    }

    fn is_held(&self) -> bool {
        self.lock.is_locked()
    }

    #[inline(always)]
    fn acquire_alone(&self) -> bool {
        self.set_owner_if(self.lock.try_lock_alone())
    }

    #[inline(always)]
    fn release_alone(&self) {
        self.owner.store(0, Relaxed);
        self.lock.unlock_alone();
    }
}
