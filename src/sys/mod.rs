//! The seam between the algorithms and the machine.
//!
//! The algorithms and the waiting policy reach the outside through these names alone. The model
//! checker and the RMR meter compile the same files over a `sys` of their own.
//!
//! Nothing here allocates, changes `errno`, is a cancellation point, or needs [`start`] to have
//! run: locks are taken from inside `malloc` and before any constructor.

mod clock;
mod cpus;
mod fences;
mod fork;
pub mod futex;
mod storage;
mod syscall;
mod thread;
pub(crate) mod tsan;
pub(crate) mod valgrind;

pub use clock::{Clock, Deadline, now};
pub use cpus::cores;
pub use fences::{fence_after_rmw, heavy_fence, light_fence};
pub use fork::{fork_generation, fork_generation_hint};
pub use std::hint::spin_loop as pause;
pub use std::sync::atomic;
pub(crate) use storage::{global, per_thread};
pub(crate) use syscall::syscall;
pub use thread::{has_exited, thread_identity, yield_now};

use crate::wait::Waiting;

/// The ways of waiting that this machine offers.
pub const WAITING: Waiting = Waiting::Adaptive;

/// Picks a table size or a threshold: `real` here, and `model` under the model checker, which can
/// afford only tiny ones.
pub const fn scale(real: usize, _model: usize) -> usize {
    real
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
}

#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = start;

extern "C" fn start() {
    fences::register();
    fork::register();
    cpus::count();
}
