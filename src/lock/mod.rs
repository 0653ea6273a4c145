//! The locks with one owner, and the condition variable.

mod cna;
mod condvar;
mod hemlock;
mod mcs;
mod mutex;
mod ticket;
mod ttas;
mod waiter;

pub use cna::RawCnaLock;
pub use condvar::RawCondvar;
pub use hemlock::RawHemlock;
pub use mcs::{McsNode, RawMcsLock};
pub use mutex::RawMutex;
pub use ticket::RawTicketLock;
pub use ttas::RawTtasLock;
pub use waiter::Waiter;

/// Runs a step that a panic must not leave half done. No panic gets out of a C function.
#[inline(always)]
pub(crate) extern "C" fn abort_on_unwind<T>(step: impl FnOnce() -> T) -> T {
    step()
}
