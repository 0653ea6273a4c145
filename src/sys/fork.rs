//! Noticing that this process is the child of a `fork`.

use super::atomic::AtomicU32;
use super::atomic::Ordering::{Acquire, Relaxed, Release};

/// The generation in the low half, and the number of forks under way in the high half.
static STATE: AtomicU32 = AtomicU32::new(0);
#[cfg(not(target_env = "gnu"))]
super::copies::announce!(STATE);
const FORK_UNDER_WAY: u32 = 1 << 16;
/// What [`process_mark`] gave in the process that is forking.
static PARENT: AtomicU32 = AtomicU32::new(0);

/// The [`fork_generation`], or a number above any generation if it takes more to find that out.
#[inline(always)]
pub fn fork_generation_hint() -> u32 {
    STATE.load(Relaxed)
}

/// 0 in the process that ran `exec`; in a child, a number that no ancestor had.
pub fn fork_generation() -> u16 {
    // A child handler that was registered before ours runs before it, and may take locks.
    // Acquire pairs with `prepare`.
    if STATE.load(Acquire) >= FORK_UNDER_WAY && process_mark() != PARENT.load(Relaxed) {
        in_child();
    }
    STATE.load(Relaxed) as u16
}

/// A number that differs between a process and its child.
fn process_mark() -> u32 {
    forks_since_exec().unwrap_or_else(std::process::id)
}

/// glibc's own count, which takes no `getpid`. It shows in a `pthread_once_t` while the routine
/// runs, above two flags, so that a child can tell that the thread which ran it is gone.
fn forks_since_exec() -> Option<u32> {
    #[derive(Default)]
    struct Probe {
        once: std::cell::Cell<libc::pthread_once_t>,
        seen: std::cell::Cell<libc::pthread_once_t>,
    }
    super::per_thread!(unsafe fn fork_probe() -> Probe);

    extern "C" fn look() {
        fork_probe().seen.set(fork_probe().once.get());
    }

    cfg!(target_env = "gnu").then(|| {
        let probe = fork_probe();
        probe.once.set(libc::PTHREAD_ONCE_INIT);
        // SAFETY: the control is this thread's, and has its initial value.
        unsafe { libc::pthread_once(probe.once.as_ptr(), look) };
        probe.seen.get() as u32 >> 2
    })
}

/// From 1 to 2^15 - 1, which leaves users of the number a bit of their own.
fn generation_after(earlier: u32) -> u32 {
    earlier % 0x7fff + 1
}

extern "C" fn prepare() {
    PARENT.store(process_mark(), Relaxed);
    STATE.fetch_add(FORK_UNDER_WAY, Release);
}

extern "C" fn in_parent() {
    STATE.fetch_sub(FORK_UNDER_WAY, Relaxed);
}

extern "C" fn in_child() {
    let state = STATE.load(Relaxed);
    if state >= FORK_UNDER_WAY {
        STATE.store(generation_after(state % FORK_UNDER_WAY), Relaxed);
    }
}

/// A copy of the library that a child loads starts at the generation that the others have reached.
pub(super) extern "C" fn register() {
    if let Some(forks @ 1..) = forks_since_exec() {
        STATE.store(generation_after(forks - 1), Relaxed);
    }
    #[cfg(not(target_env = "gnu"))]
    STATE.store(super::copies::highest_generation().into(), Relaxed);
    // SAFETY: the handlers take no lock, and libc forgets them if this copy is unloaded.
    unsafe { libc::pthread_atfork(Some(prepare), Some(in_parent), Some(in_child)) };
}
