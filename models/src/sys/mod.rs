//! The model checker's `sys`: see the shipped one for what each name means.

pub mod atomic;
pub mod futex;
mod machine;
pub(crate) mod script;
mod storage;

pub use loom::thread::{yield_now, yield_now as pause};
pub(crate) use machine::boot;
pub use machine::{
    Deadline, cores, free, free_addresses, heavy_fence, let_time_fly, light_fence, now, set_cores,
};
pub(crate) use storage::{find_global, global, per_thread};

use crate::wait::Waiting;

pub const WAITING: Waiting = Waiting::Sleep;

pub const fn scale(_real: usize, model: usize) -> usize {
    model
}

pub fn fence_after_rmw() {
    atomic::fence(atomic::Ordering::SeqCst);
}

pub fn fork_generation_hint() -> u32 {
    0
}

pub fn prefetch_for_write<T>(_place: &T) {}

pub fn fork_generation() -> u16 {
    0
}

pub fn thread_identity() -> u64 {
    1
}

pub fn has_exited(_identity: u64) -> bool {
    false
}
