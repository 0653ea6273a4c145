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
