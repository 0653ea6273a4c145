//! The model checker's `sys`, over loom's atomics and a modelled futex and clock. Its contract is in
//! `src/sys/mod.rs`. The names that are not listed there let a model control the machine.

pub mod atomic;
mod execution;
pub mod futex;
mod machine;
pub(crate) mod script;
mod storage;

#[path = "../../../../src/sys/waiting.rs"]
mod waiting;

pub use loom::thread::yield_now;
pub use machine::{
    Deadline, cores, free, free_addresses, let_naps_end, let_time_fly, let_timed_sleeps_end_slices,
    let_waiters_be_frequent, let_waiters_spin, now, now as rough_now, pass_time, priority,
    set_cores, set_priority, waiting,
};
pub use script::end_slice;
pub(crate) use storage::{find_global, global, immortal, per_thread};
pub use waiting::Waiting;

/// Starts an execution with a new machine, which has a core for each thread and a stopped clock.
pub(crate) fn boot(stale_reads: usize) {
    script::reset();
    machine::reset();
    storage::reset();
    futex::reset();
    machine::machine().stale_reads.set(stale_reads);
    set_cores(script::MOST_THREADS as u32);
}

pub const fn scale(_real: usize, model: usize) -> usize {
    model
}

pub fn fence_after_rmw() {
    atomic::fence(atomic::Ordering::SeqCst);
}

pub fn cpu() -> u32 {
    script::this_thread() as u32
}

pub fn note_cpu() {}

/// Every spin ends by itself, so no other thread has to be let in.
pub fn pause() {}

std::thread_local! {
    static REACHED: std::cell::RefCell<std::collections::BTreeSet<&'static str>> = Default::default();
}

pub fn reached(path: &'static str) {
    REACHED.with_borrow_mut(|paths| paths.insert(path));
}

/// Whether any execution of the calling test's models has taken the path with that mark.
pub fn has_reached(path: &str) -> bool {
    REACHED.with_borrow(|paths| paths.contains(path))
}

pub fn fork_generation_hint() -> u32 {
    0
}

pub fn prefetch_for_write<T>(_place: &T) {}

pub fn fork_generation() -> u16 {
    0
}

pub fn is_real_time() -> bool {
    priority() != 0
}
