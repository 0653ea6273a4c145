//! The locks with one owner, and the condition variable.
//!
//! [`RawMutex`] is the one for general use. The ticket, MCS and Hemlock locks serve in order of
//! arrival, the CNA lock prefers the owner's socket, and the TTAS lock is there for comparison.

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

/// Runs a step that a panic must not leave half done. A panic cannot unwind out of an `extern "C"`
/// function, so it aborts the process.
#[inline(always)]
pub(crate) extern "C" fn abort_on_unwind<T>(step: impl FnOnce() -> T) -> T {
    step()
}
