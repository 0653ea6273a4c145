//! The locks with one owner, and the condition variable.

mod condvar;
mod mcs;
mod mutex;
mod ticket;

pub use condvar::{RawCondvar, Waiter};
pub use mcs::{McsNode, RawMcsLock};
pub use mutex::RawMutex;
pub use ticket::RawTicketLock;
