//! Asymmetric fences: a free one for fast paths, paid for by a costly one on slow paths.
//!
//! A [`light_fence`] and a [`heavy_fence`] order memory as two `SeqCst` fences would. Two light
//! fences order nothing.

use super::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use super::atomic::{AtomicU32, AtomicU64, compiler_fence, fence};
use super::syscall::syscall;
use super::{Deadline, futex, now};
use std::time::Duration;

const PRIVATE_EXPEDITED: usize = 1 << 3;
const REGISTER_PRIVATE_EXPEDITED: usize = 1 << 4;

static MODE: AtomicU32 = AtomicU32::new(ASYMMETRIC);
const ASYMMETRIC: u32 = 0;
/// `membarrier` was refused. Light fences are now full ones, but an earlier one may be in flight.
const CHANGING: u32 = 1;
const SYMMETRIC: u32 = 2;

/// How long the stores before a light fence get to leave their core when `membarrier` is refused.
/// They need under a microsecond; this is a timer tick at the slowest rate, which forces them out.
const GRACE: Duration = Duration::from_millis(10);

/// The fast path's half of the pair.
#[inline(always)]
pub fn light_fence() {
    compiler_fence(SeqCst);
    if MODE.load(Relaxed) != ASYMMETRIC {
        full_fence();
    }
    compiler_fence(SeqCst);
}

#[cold]
#[inline(always)]
fn full_fence() {
    fence(SeqCst);
}

/// The slow path's half: interrupts every core that is running a thread of this process.
pub fn heavy_fence() {
    fence(SeqCst);
    // Acquire pairs with the store of SYMMETRIC below.
    match MODE.load(Acquire) {
        SYMMETRIC => {}
        ASYMMETRIC if membarrier(PRIVATE_EXPEDITED) => {}
        ASYMMETRIC if membarrier(REGISTER_PRIVATE_EXPEDITED) && membarrier(PRIVATE_EXPEDITED) => {}
        _ => {
            let waited = Duration::from_nanos(now().saturating_sub(give_up_membarrier()));
            let end = Deadline::after(GRACE.saturating_sub(waited));
            while futex::wait(&AtomicU32::new(0), 0, u32::MAX, Some(&end)) {}
            MODE.store(SYMMETRIC, Release);
        }
    }
    fence(SeqCst);
}

/// A `SeqCst` fence, for use straight after a `SeqCst` read-modify-write. On x86 that was one.
#[inline(always)]
pub fn fence_after_rmw() {
    if cfg!(target_arch = "x86_64") {
        compiler_fence(SeqCst);
    } else {
        fence(SeqCst);
    }
}

/// Registering is free while a process has one thread, and takes milliseconds afterwards.
pub(super) fn register() {
    if !membarrier(REGISTER_PRIVATE_EXPEDITED) {
        give_up_membarrier();
    }
}

/// Makes light fences full ones, and returns a time by which they had become so.
fn give_up_membarrier() -> u64 {
    static SINCE: AtomicU64 = AtomicU64::new(u64::MAX);
    MODE.fetch_max(CHANGING, SeqCst);
    let now = now();
    SINCE.fetch_min(now, SeqCst).min(now)
}

fn membarrier(command: usize) -> bool {
    // SAFETY: the call takes no pointers.
    unsafe { syscall(libc::SYS_membarrier, [command]) }.is_ok()
}
