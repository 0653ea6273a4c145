//! What the shipped library has in the place of `hooks/`: the real machine, and empty functions.

pub use super::cpus::{cores, cpu};
pub use std::sync::atomic;

/// Marks a path that the tests have to show they have taken. `c_tests/hooks/many-cores` lists them.
#[inline(always)]
pub fn reached(_path: &'static str) {}

/// Makes a futex call.
#[inline(always)]
pub fn around_futex<T>(call: impl FnOnce() -> T) -> T {
    call()
}
