//! The kernel's view of threads.

use super::syscall::syscall;

/// Offers this core to another runnable thread.
pub fn yield_now() {
    // SAFETY: the call takes no arguments.
    let _ = unsafe { syscall(libc::SYS_sched_yield, []) };
}

/// Names the calling thread: the process id in the high half, and the thread id in the low.
pub fn thread_identity() -> u64 {
    // SAFETY: the call takes no arguments.
    let thread = unsafe { syscall(libc::SYS_gettid, []) }.unwrap_or(0);
    u64::from(std::process::id()) << 32 | thread as u64
}

/// True only if that thread has surely gone. One named before a `fork` may be running here under
/// a new id, so it never has.
pub fn has_exited(identity: u64) -> bool {
    let (process, thread) = ((identity >> 32) as u32, identity as u32);
    process == std::process::id()
        // SAFETY: signal 0 is not delivered; the call only looks the thread up.
        && unsafe { syscall(libc::SYS_tgkill, [process as usize, thread as usize, 0]) } == Err(libc::ESRCH)
}

/// The offset of 32 bits in glibc's record of a thread, from the `description` that it gives
/// debuggers: a width, a count and an offset. A `dlsym` that failed would allocate, so it is not
/// tried in a static program or on an older glibc.
#[cfg(target_env = "gnu")]
pub(super) fn find_field(description: &std::ffi::CStr) -> Option<usize> {
    // SAFETY: the version and the name are C strings, and the symbol is those three numbers.
    unsafe {
        let version = std::ffi::CStr::from_ptr(libc::gnu_get_libc_version());
        if version < c"2.34" || libc::getauxval(libc::AT_BASE) == 0 {
            return None;
        }
        let address = libc::dlsym(libc::RTLD_DEFAULT, description.as_ptr());
        let &[width, count, offset] = address.cast::<[u32; 3]>().as_ref()?;
        (width == u32::BITS && count == 1).then_some(offset as usize)
    }
}

/// The calling thread's id, if that is known without a call.
#[inline(always)]
pub fn recorded_thread_id() -> Option<u32> {
    #[cfg(all(
        target_env = "gnu",
        target_pointer_width = "64",
        any(target_arch = "x86_64", target_arch = "aarch64")
    ))]
    {
        use std::sync::atomic::Ordering::Relaxed;
        use std::sync::atomic::{AtomicU32, AtomicUsize};

        /// From the thread pointer, or 0 if it is not known.
        static OFFSET: AtomicUsize = AtomicUsize::new(0);

        #[used]
        #[unsafe(link_section = ".init_array")]
        static FIND: extern "C" fn() = find;

        extern "C" fn find() {
            if let Some(offset) = find_field(c"_thread_db_pthread_tid") {
                // SAFETY: a `pthread_t` is the address of the record, and `()` is valid anywhere.
                let (record, pointer) = unsafe { (libc::pthread_self(), super::tls::at::<()>(0)) };
                let pointer = std::ptr::from_ref(pointer).addr();
                OFFSET.store((record as usize + offset).wrapping_sub(pointer), Relaxed);
            }
        }

        let offset = OFFSET.load(Relaxed);
        if offset != 0 {
            // SAFETY: each thread's record is at the same distance from its pointer.
            return Some(unsafe { super::tls::at::<AtomicU32>(offset) }.load(Relaxed));
        }
    }
    None
}
