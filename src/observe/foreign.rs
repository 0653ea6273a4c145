//! The checks, for locks that are not the C API's: `mylib run --check` reports pthread calls here.
//!
//! A thread must not come here from a signal handler that has interrupted it here.

use super::{deadlock, episodes, order, threads};

pub use super::deadlock::Attempt;
pub use super::ledger::{Access, Use};
pub use super::threads::Narrator;

/// Comes before a call that has no deadline.
pub fn asks(call: Use, narrator: &dyn Narrator) {
    order::asks(call, narrator);
}

/// Makes such a call's wait, or aborts if that can never end.
pub fn wait(call: Use, narrator: &dyn Narrator, attempt: Attempt) {
    threads::while_waiting(call, || deadlock::wait(call, narrator, attempt));
}

/// Comes after any call that has taken the lock.
pub fn took(call: Use) {
    threads::took(call);
}

/// Comes before a release.
pub fn releases(lock: usize) {
    threads::releases(lock);
}

/// The lock's life begins or ends.
pub fn forget(lock: usize) {
    episodes::forget(lock);
    order::forget(lock);
}
