//! The simulator's `sys`, whose contract is in `src/sys/mod.rs`. Each call goes to the machine that
//! runs the caller: the simulated computer, or the one that counts remote memory references.

pub mod atomic;
mod clock;
pub mod futex;
mod storage;
#[path = "../../../../src/sys/waiting.rs"]
mod waiting;

pub(crate) use crate::variables::{find_global, find_own};
pub use clock::{Deadline, now, now as rough_now};
pub(crate) use storage::{global, immortal, per_thread};
pub use waiting::Waiting;

use crate::rmr;
use crate::sim::cache::Access;
use crate::sim::{cpu as simulated, kernel};

/// The theory of remote memory references assumes that waiters only spin.
pub fn waiting() -> Waiting {
    match simulated::is_running() {
        true => Waiting::Adaptive,
        false => Waiting::Spin,
    }
}

pub const fn scale(real: usize, _model: usize) -> usize {
    real
}

pub fn pause() {
    match simulated::is_running() {
        true => simulated::pause(),
        false => rmr::machine::pause(),
    }
}

pub fn yield_now() {
    match simulated::is_running() {
        true => kernel::yield_now(),
        false => rmr::machine::pause(),
    }
}

pub fn cores() -> u32 {
    match simulated::is_running() {
        true => simulated::cores_noted(),
        false => rmr::machine::with(|state| state.processors()),
    }
}

pub fn cpu() -> u32 {
    match simulated::is_running() {
        true => simulated::core(),
        false => rmr::machine::with(|state| state.running()),
    }
}

/// Where there are no sockets, the processors take turns at being on two.
pub fn socket() -> u32 {
    match simulated::is_running() {
        true => simulated::socket(),
        false => cpu() % 2,
    }
}

pub fn note_cpu() {
    if simulated::is_running() {
        simulated::note_core();
    }
}

// Neither machine charges for a fence.
pub fn fence_after_rmw() {}

pub fn prefetch_for_write<T>(place: &T) {
    if simulated::is_running() {
        simulated::access(std::ptr::from_ref(place).addr(), Access::Store);
    }
}

pub fn reached(_path: &'static str) {}

pub fn fork_generation_hint() -> u32 {
    0
}

pub fn fork_generation() -> u16 {
    0
}

pub fn priority() -> u8 {
    0
}

pub fn is_real_time() -> bool {
    false
}
