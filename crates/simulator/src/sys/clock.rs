//! Simulated time, in nanoseconds.

use crate::rmr;
use crate::sim::cpu;
use std::time::Duration;

/// About the time of one cache-line transfer on a real machine.
const NANOS_PER_TICK: u64 = 100;

pub fn now() -> u64 {
    match cpu::is_running() {
        true => cpu::read_clock(),
        false => rmr::machine::with(|state| state.now()) * NANOS_PER_TICK,
    }
}

pub struct Deadline(pub(super) u64);

impl Deadline {
    pub fn after(timeout: Duration) -> Self {
        Self(now().saturating_add(timeout.as_nanos().try_into().unwrap_or(u64::MAX)))
    }

    /// These deadlines guard against a thread that has lost its core, which none does in the theory.
    pub fn roughly_after(length: Duration) -> Self {
        match cpu::is_running() {
            true => Self::after(length),
            false => Self(u64::MAX),
        }
    }

    pub fn for_one_sleep(length: Duration) -> Self {
        Self::after(length)
    }

    pub fn has_passed(&self) -> bool {
        now() >= self.0
    }

    pub fn remaining(&self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(now()))
    }
}
