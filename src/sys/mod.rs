//! The interface between the algorithms and the machine.
//!
//! The algorithms and the waiting policy reach the outside through these names alone. There are three
//! implementations: this one, the model checker's (`crates/models/src/sys`) and the simulator's
//! (`crates/simulator/src/sys`). All compile the same algorithm files, so a name that an algorithm
//! starts to use has to be added to each.
//!
//! # The contract
//!
//! | Names | What an algorithm may rely on |
//! |---|---|
//! | `atomic` | What `std::sync::atomic` promises, for the part of it that the algorithms use |
//! | `fence_after_rmw` | Straight after a `SeqCst` read-modify-write, it acts as a `SeqCst` fence |
//! | `futex::Word` | The address of an `AtomicU32`, or of the low half of an `AtomicU64` |
//! | `futex::wait` | Compares the word and sleeps in one step. It returns false only if the deadline has passed and no wake-up was consumed. It may return true for no reason |
//! | `futex::wake` | Wakes up to a number of sleepers whose masks share a bit with its own, and counts them. The word may have been freed |
//! | `futex::requeue` | Moves one sleeper, if there is one, to another word. It may refuse, and then returns false |
//! | `now`, `rough_now`, `Deadline` | Monotonic time. Under `Waiting::Sleep`, `now` and `Deadline::after` must not be called, and the rest may be 10 ms out |
//! | `waiting`, `Waiting` | How threads are to wait. The answer may change at any time |
//! | `pause`, `yield_now`, `prefetch_for_write` | Nothing: they are hints, and order no memory |
//! | `cpu` | A number for the caller's CPU. It may be stale, and other threads may get the same |
//! | `cores`, `note_cpu` | An estimate, at least 1, of how many threads can run at once. `note_cpu` may raise it |
//! | `priority`, `is_real_time` | The caller's real-time priority as far as it is known, or else 0 and false |
//! | `fork_generation` | 0, or in a forked child a number that no ancestor had |
//! | `fork_generation_hint` | The same, or a number above any generation if the caller has to ask for that |
//! | `global!`, `per_thread!` | A table for the process, or a value for each thread, that starts as its default |
//! | `immortal!` | A value that a lock may point to even after this library is unloaded. There may be none |
//! | `scale` | One of its two arguments, so an algorithm has to be correct with either |
//! | `reached` | Nothing: it marks a path for the tests |
//!
//! Only the atomics and the futex may decide exclusion or a wake-up. Times, CPUs and priorities only
//! choose between correct ways to go on. Nothing in the table allocates, changes `errno`, is a
//! cancellation point, or needs a constructor to have run, since locks are taken from inside `malloc`
//! and before any constructor.
//!
//! The other names here exist only in this implementation, and are not for the algorithms.

mod clock;
#[cfg(not(target_env = "gnu"))]
mod copies;
mod cpus;
mod fork;
pub mod futex;
#[cfg_attr(not(feature = "test-hooks"), path = "no_hooks.rs")]
mod hooks;
pub(crate) mod image;
mod priority;
mod storage;
mod syscall;
mod thread;
#[doc(hidden)]
#[cfg_attr(
    not(all(
        any(target_arch = "x86_64", target_arch = "aarch64"),
        target_pointer_width = "64"
    )),
    path = "tls_portable.rs"
)]
pub mod tls;
pub(crate) mod tsan;
pub(crate) mod valgrind;
mod vdso;
mod waiting;

#[cfg(target_pointer_width = "32")]
pub use clock::Time64;
pub use clock::{Clock, Deadline, Time, now, rough_now};
pub use cpus::note_cpu;
pub use fork::{fork_generation, fork_generation_hint};
pub use hooks::{atomic, cores, cpu, reached};
pub use priority::{PRIORITY_HOOK, is_real_time, priority};
// `pause` on x86. On AArch64 it is `isb`, which also takes some tens of cycles; `yield` takes none.
pub use std::hint::spin_loop as pause;
pub(crate) use storage::{global, immortal};
pub use syscall::{keeping_errno, syscall};
pub use thread::{has_exited, recorded_thread_id, thread_identity, yield_now};
pub(crate) use tls::per_thread;
pub use waiting::Waiting;

use atomic::AtomicU8;
use atomic::Ordering::{Relaxed, SeqCst};

/// 0 until a way of waiting has been chosen, and then one more than its number.
static WAITING: AtomicU8 = AtomicU8::new(0);

/// How threads wait. They only sleep until a choice is made, since it may forbid the rest.
#[inline]
pub fn waiting() -> Waiting {
    match WAITING.load(Relaxed) {
        1 => Waiting::Adaptive,
        3 => Waiting::Spin,
        _ => Waiting::Sleep,
    }
}

/// Chooses how threads wait from now on, in the place of `MYLIB_WAIT`.
///
/// Call it with [`Waiting::Sleep`] before entering a sandbox. A thread that is waiting at that
/// moment may still make the one `sched_yield` call that it had begun.
pub fn set_waiting(waiting: Waiting) {
    WAITING.store(waiting as u8 + 1, SeqCst);
}

/// Like [`set_waiting`], unless that has been called.
pub(crate) fn set_default_waiting(waiting: Waiting) {
    let _ = WAITING.compare_exchange(0, waiting as u8 + 1, Relaxed, Relaxed);
}

/// Picks a table size or a threshold: `real` here, and `model` under the model checker, which can
/// afford only tiny ones.
pub const fn scale(real: usize, _model: usize) -> usize {
    real
}

/// A `SeqCst` fence, for use straight after a `SeqCst` read-modify-write. On x86 that was one.
#[inline(always)]
pub fn fence_after_rmw() {
    if cfg!(any(target_arch = "x86_64", target_arch = "x86")) {
        atomic::compiler_fence(SeqCst);
    } else {
        atomic::fence(SeqCst);
    }
}

/// Fetches the cache line of `place` ready for writing. Reading a contended line and then writing
/// it would otherwise take two transfers.
#[inline(always)]
pub fn prefetch_for_write<T>(_place: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect on the program, and CPUs that lack this one ignore it.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) _place, options(readonly, nostack, preserves_flags));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch has no effect on the program.
    unsafe {
        std::arch::asm!("prfm pstl1keep, [{}]", in(reg) _place, options(readonly, nostack, preserves_flags));
    }
}

#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = fork::register;

#[cfg(target_env = "gnu")]
#[used]
#[unsafe(link_section = ".init_array")]
static FIND_PRIORITIES: extern "C" fn() = priority::find_record;
