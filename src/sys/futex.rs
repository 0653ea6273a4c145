//! Sleeping in the kernel on a word of this process's memory.

use super::atomic::AtomicU32;
use super::syscall::syscall;
use super::{Clock, Deadline};

/// Sleeps if `word` holds `expected`, until a [`wake`] whose mask shares a bit with `mask`.
///
/// Returns false if the deadline passed and no wake-up was consumed. True proves nothing: it also
/// follows a signal.
pub fn wait(word: &AtomicU32, expected: u32, mask: u32, deadline: Option<&Deadline>) -> bool {
    let mut operation = libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG;
    if deadline.is_some_and(|deadline| deadline.clock() == Clock::Realtime) {
        operation |= libc::FUTEX_CLOCK_REALTIME;
    }
    let time = deadline.map(Deadline::timespec);
    let time = time.as_ref().map_or(0, |time| &raw const *time as usize);
    let args = [
        word.as_ptr() as usize,
        operation as usize,
        expected as usize,
        time,
        0,
        mask as usize,
    ];
    // SAFETY: the word and the time outlive the call, which only reads them.
    unsafe { syscall(libc::SYS_futex, args) != Err(libc::ETIMEDOUT) }
}

/// Wakes up to `count` sleepers, oldest first, and returns how many there were.
///
/// The word may have been freed: only its address is used, and every sleeper on any futex has to
/// bear a stray wake-up.
pub fn wake(word: *const AtomicU32, count: u32, mask: u32) -> usize {
    let operation = libc::FUTEX_WAKE_BITSET | libc::FUTEX_PRIVATE_FLAG;
    let count = count.min(i32::MAX as u32);
    let args = [
        word as usize,
        operation as usize,
        count as usize,
        0,
        0,
        mask as usize,
    ];
    // SAFETY: a private wake-up reads and writes no user memory.
    unsafe { syscall(libc::SYS_futex, args) }.unwrap_or(0)
}
