//! The safe Rust types.

mod barrier;
mod condvar;
mod lock;
mod rwlock;

pub use barrier::{Barrier, LogBarrier};
pub use condvar::Condvar;
pub use lock::{Guard, Lock, McsLock, Mutex, RawLock, TicketLock};
pub use rwlock::{ReadGuard, RwLock, WriteGuard};
