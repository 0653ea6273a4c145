//! Noticing that this process is the child of a `fork`.

use super::atomic::AtomicU32;
use super::atomic::Ordering::{Acquire, Relaxed, Release};

/// The generation in the low half, and the number of forks under way in the high half.
static STATE: AtomicU32 = AtomicU32::new(0);
const FORK_UNDER_WAY: u32 = 1 << 16;
static FORKING_PROCESS: AtomicU32 = AtomicU32::new(0);

/// The [`fork_generation`], or a number above any generation if it takes more to find that out.
#[inline(always)]
pub fn fork_generation_hint() -> u32 {
    STATE.load(Relaxed)
}

/// 0 in the process that loaded the library; in a child, a number that no ancestor had.
pub fn fork_generation() -> u16 {
    // A child handler that was registered before ours runs before it, and may take locks.
    // Acquire pairs with `prepare`.
    if STATE.load(Acquire) >= FORK_UNDER_WAY && std::process::id() != FORKING_PROCESS.load(Relaxed)
    {
        in_child();
    }
    STATE.load(Relaxed) as u16
}

extern "C" fn prepare() {
    FORKING_PROCESS.store(std::process::id(), Relaxed);
    STATE.fetch_add(FORK_UNDER_WAY, Release);
}

extern "C" fn in_parent() {
    STATE.fetch_sub(FORK_UNDER_WAY, Relaxed);
}

extern "C" fn in_child() {
    let state = STATE.load(Relaxed);
    if state >= FORK_UNDER_WAY {
        // From 1 to 2^15 - 1, which leaves users of the number a bit of their own.
        STATE.store(state % FORK_UNDER_WAY % 0x7fff + 1, Relaxed);
    }
}

pub(super) fn register() {
    // SAFETY: the handlers only use atomics and `getpid`, and the library is never unloaded.
    unsafe { libc::pthread_atfork(Some(prepare), Some(in_parent), Some(in_child)) };
}
