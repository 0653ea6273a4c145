//! The kernel's view of threads.

use super::syscall::syscall;

/// Linux's process and thread ids fit in this many bits.
const ID_BITS: u32 = 24;

/// Offers this core to another runnable thread.
pub fn yield_now() {
    // SAFETY: the call takes no arguments.
    let _ = unsafe { syscall(libc::SYS_sched_yield, []) };
}

/// Names the calling thread for [`has_exited`]. Never 0.
pub fn thread_identity() -> u64 {
    // SAFETY: the call takes no arguments.
    let thread = unsafe { syscall(libc::SYS_gettid, []) }.unwrap_or(0);
    process_identity() << ID_BITS | thread as u64
}

/// True only if that thread has surely gone. One named before a `fork` may be running here under
/// a new id, so it never has.
pub fn has_exited(identity: u64) -> bool {
    let args = [
        std::process::id() as usize,
        (identity % (1 << ID_BITS)) as usize,
        0,
    ];
    identity >> ID_BITS == process_identity()
        // SAFETY: signal 0 is not delivered; the call only looks the thread up.
        && unsafe { syscall(libc::SYS_tgkill, args) } == Err(libc::ESRCH)
}

/// A descendant may have the same process id, but not the same generation.
fn process_identity() -> u64 {
    u64::from(super::fork_generation()) << ID_BITS | u64::from(std::process::id())
}
