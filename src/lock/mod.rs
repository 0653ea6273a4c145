//! The locks with one owner, and the condition variable.

mod condvar;
mod mcs;
mod mutex;
mod ticket;
mod waiter;

pub use condvar::RawCondvar;
pub use mcs::{McsNode, RawMcsLock};
pub use mutex::RawMutex;
pub use ticket::RawTicketLock;
pub use waiter::Waiter;

/// Runs a step that a panic must not leave half done. No panic gets out of a C function.
#[inline(always)]
pub(crate) extern "C" fn abort_on_unwind<T>(step: impl FnOnce() -> T) -> T {
    step()
}
