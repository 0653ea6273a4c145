//! The calling thread, as glibc sees it.

use std::ffi::CStr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicUsize};

/// Linux's thread ids are below this.
pub const ID_LIMIT: u32 = 1 << 22;

/// 32 bits in glibc's record of each thread: their offset from the thread pointer, or 0.
pub struct Field(AtomicUsize);

impl Field {
    pub const fn unknown() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Reads the `description` that glibc gives debuggers: a width, a count and an offset.
    pub fn find(&self, description: &CStr) {
        // SAFETY: the name is a C string, and each such symbol is those three numbers.
        let (found, record) = unsafe {
            let address = crate::glibc::look_up(description.as_ptr());
            (
                address.cast::<[u32; 3]>().as_ref(),
                libc::pthread_self() as usize,
            )
        };
        if let Some(&[u32::BITS, 1, offset]) = found {
            self.0
                .store((record + offset as usize).wrapping_sub(pointer()), Relaxed);
        }
    }

    /// The calling thread's value, if the field has been found.
    #[inline(always)]
    pub fn get(&self) -> Option<u32> {
        let offset = self.0.load(Relaxed);
        // SAFETY: each thread's record is at the same distance from its pointer, for all its life.
        let read = || unsafe { AtomicU32::from_ptr(pointer().wrapping_add(offset) as *mut u32) };
        (offset != 0).then(|| read().load(Relaxed))
    }
}

#[inline(always)]
fn pointer() -> usize {
    let pointer;
    // SAFETY: this is where the ABI keeps the thread pointer.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, fs:0", out(reg) pointer, options(pure, nomem, nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mrs {}, tpidr_el0", out(reg) pointer, options(pure, nomem, nostack, preserves_flags));
    }
    pointer
}

static ID: Field = Field::unknown();

pub fn start() {
    ID.find(c"_thread_db_pthread_tid");
}

/// The id by which glibc's own locks know this thread. So the child of any kind of fork has a new
/// one, and owns none of its parent's locks.
#[inline(always)]
pub fn id() -> u32 {
    ID.get().unwrap_or_else(id_from_clock)
}

/// A thread's CPU clock is its id, inverted, above three bits. glibc makes it without the kernel.
#[cold]
#[inline(never)]
fn id_from_clock() -> u32 {
    let mut clock = 0;
    // SAFETY: the thread is alive, and the pointer comes from a reference.
    unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
    !(clock >> 3) as u32
}

/// Whether the process has no other thread. Only the caller could change that.
#[inline(always)]
pub fn is_single_threaded() -> bool {
    unsafe extern "C" {
        safe static __libc_single_threaded: AtomicU8;
    }
    __libc_single_threaded.load(Relaxed) != 0
}
