//! The meter's `sys`: see the shipped one for what each name means.

pub mod atomic;
mod storage;

pub use crate::machine::{pause, pause as yield_now};
pub(crate) use storage::{find_global, find_own, global, per_thread};

use crate::machine::with;
use crate::wait::Waiting;
use std::time::Duration;

pub const WAITING: Waiting = Waiting::Spin;

/// About the time of one cache-line transfer on a real machine.
const NANOS_PER_TICK: u64 = 100;

pub const fn scale(real: usize, _model: usize) -> usize {
    real
}

pub fn cores() -> u32 {
    with(|state| state.processors())
}

pub fn now() -> u64 {
    with(|state| state.now()) * NANOS_PER_TICK
}

pub struct Deadline(u64);

impl Deadline {
    pub fn after(timeout: Duration) -> Self {
        Self(now().saturating_add(timeout.as_nanos().try_into().unwrap_or(u64::MAX)))
    }

    pub fn has_passed(&self) -> bool {
        now() >= self.0
    }
}

// Neither model charges for a fence.
pub fn light_fence() {}
pub fn heavy_fence() {}
pub fn fence_after_rmw() {}

pub fn prefetch_for_write<T>(_place: &T) {}

pub fn fork_generation_hint() -> u32 {
    0
}

pub fn fork_generation() -> u16 {
    0
}

pub fn thread_identity() -> u64 {
    u64::from(with(|state| state.running())) + 1
}

pub fn has_exited(_identity: u64) -> bool {
    false
}

/// Nobody ever sleeps here.
pub mod futex {
    use super::Deadline;
    use super::atomic::AtomicU32;

    pub fn wait(_: &AtomicU32, _expected: u32, _mask: u32, _: Option<&Deadline>) -> bool {
        unreachable!("a waiter went to sleep under `Waiting::Spin`")
    }

    pub fn wake(_: *const AtomicU32, _count: u32, _mask: u32) -> usize {
        0
    }
}
