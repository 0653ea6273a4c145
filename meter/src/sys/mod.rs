//! The meter's `sys`: see the shipped one for what each name means.

pub mod atomic;
mod storage;
#[path = "../../../src/sys/waiting.rs"]
mod waiting;

pub use crate::machine::{pause, pause as yield_now};
pub(crate) use storage::{find_global, find_own, global, immortal, per_thread};
pub use waiting::Waiting;

use crate::machine::with;
use std::time::Duration;

/// The theory of remote memory references assumes that waiters only spin.
pub fn waiting() -> Waiting {
    Waiting::Spin
}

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

    pub fn remaining(&self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(now()))
    }
}

// Neither model charges for a fence.
pub fn program_order() {}
pub fn fence_after_rmw() {}

pub fn prefetch_for_write<T>(_place: &T) {}

pub fn fork_generation_hint() -> u32 {
    0
}

pub fn fork_generation() -> u16 {
    0
}

pub fn cpu() -> u32 {
    with(|state| state.running())
}

pub fn note_cpu() {}

pub fn priority() -> u8 {
    0
}

/// Nobody ever sleeps here.
pub mod futex {
    use super::Deadline;
    use super::atomic::Atomic;

    #[derive(Clone, Copy)]
    pub struct Word(pub usize);

    impl<T> From<&Atomic<T>> for Word {
        fn from(word: &Atomic<T>) -> Self {
            Self(std::ptr::from_ref(word).addr())
        }
    }

    pub fn wait(_: Word, _expected: u32, _mask: u32, _: Option<&Deadline>) -> bool {
        unreachable!("a waiter went to sleep under `Waiting::Spin`")
    }

    pub fn wake(_: Word, _count: u32, _mask: u32) -> usize {
        0
    }
}
