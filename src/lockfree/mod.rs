//! Structures that threads share without a lock: a sorted set, and a pool of jobs.

mod list;
mod reclaim;
mod worklist;

pub use list::List;
pub use worklist::{WorkList, WorkListError};
