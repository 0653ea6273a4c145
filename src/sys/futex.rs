//! Sleeping in the kernel on a word of this process's memory.

use super::atomic::{AtomicU32, AtomicU64};
use super::hooks::around_futex;
use super::syscall::syscall;
use super::{Clock, Deadline};

/// The call that takes a date beyond 2038.
#[cfg(target_pointer_width = "32")]
const FUTEX_TIME64: libc::c_long = 422;

/// The address of 32 bits that threads sleep on.
#[derive(Clone, Copy)]
pub struct Word(pub usize);

impl From<&AtomicU32> for Word {
    #[inline(always)]
    fn from(word: &AtomicU32) -> Self {
        Self(word.as_ptr() as usize)
    }
}

/// The low half.
impl From<&AtomicU64> for Word {
    #[inline(always)]
    fn from(pair: &AtomicU64) -> Self {
        Self(pair.as_ptr() as usize + if cfg!(target_endian = "big") { 4 } else { 0 })
    }
}

/// Sleeps if `word` holds `expected`, until a [`wake`] whose mask shares a bit with `mask`.
///
/// Returns false if the deadline passed and no wake-up was consumed. True proves nothing: it also
/// follows a signal.
pub fn wait(word: Word, expected: u32, mask: u32, deadline: Option<&Deadline>) -> bool {
    let operation = libc::FUTEX_PRIVATE_FLAG
        | match deadline.map(Deadline::clock) {
            None | Some(Some(Clock::Monotonic)) => libc::FUTEX_WAIT_BITSET,
            Some(Some(Clock::Realtime)) => libc::FUTEX_WAIT_BITSET | libc::FUTEX_CLOCK_REALTIME,
            Some(None) => libc::FUTEX_WAIT,
        };
    let sleep = |call, time: usize| {
        let args = [
            word.0,
            operation as usize,
            expected as usize,
            time,
            0,
            mask as usize,
        ];
        // SAFETY: the call only reads, and the kernel checks the addresses.
        around_futex(|| unsafe { syscall(call, args) })
    };
    let result = match deadline.map(Deadline::parts) {
        None => sleep(libc::SYS_futex, 0),
        #[cfg(target_pointer_width = "32")]
        Some(time) if time[0] > i32::MAX as u64 => {
            match sleep(FUTEX_TIME64, &raw const time as usize) {
                // A kernel that is older than the call will not see that date.
                Err(libc::ENOSYS | libc::EPERM) => sleep(libc::SYS_futex, 0),
                result => result,
            }
        }
        Some(time) => {
            let time = time.map(|part| part as libc::c_long);
            sleep(libc::SYS_futex, &raw const time as usize)
        }
    };
    result != Err(libc::ETIMEDOUT)
}

/// Wakes up to `count` sleepers, by priority and then oldest first, and returns how many there were.
///
/// The word may have been freed: only its address is used, and every sleeper on any futex has to
/// bear a stray wake-up.
pub fn wake(word: Word, count: u32, mask: u32) -> usize {
    let operation = libc::FUTEX_WAKE_BITSET | libc::FUTEX_PRIVATE_FLAG;
    let count = count.min(i32::MAX as u32);
    let args = [
        word.0,
        operation as usize,
        count as usize,
        0,
        0,
        mask as usize,
    ];
    // SAFETY: a private wake-up reads and writes no user memory.
    around_futex(|| unsafe { syscall(libc::SYS_futex, args) }).unwrap_or(0)
}

/// Moves a sleeper from one word to another without waking it. Returns false if the call is refused.
///
/// As in [`wake`], only the addresses are used.
pub fn requeue(from: Word, to: Word) -> bool {
    let operation = libc::FUTEX_REQUEUE | libc::FUTEX_PRIVATE_FLAG;
    let args = [from.0, operation as usize, 0, 1, to.0];
    // SAFETY: a private requeue reads and writes no user memory.
    around_futex(|| unsafe { syscall(libc::SYS_futex, args) }).is_ok()
}
