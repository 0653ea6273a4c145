//! Structures that threads share without a lock: a sorted set, and a pool of jobs.

#[cfg(feature = "crossbeam-epoch")]
mod list;
#[cfg(feature = "crossbeam-epoch")]
mod reclaim;
mod worklist;

#[cfg(feature = "crossbeam-epoch")]
pub use list::List;
pub use worklist::{WorkList, WorkListError};
