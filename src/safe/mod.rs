//! The safe Rust types.

mod barrier;
mod classic;
mod condvar;
mod lock;
#[cfg(feature = "lock_api_05")]
mod lock_api_05;
mod reentrant;
#[cfg(doctest)]
mod refused;
mod rwlock;

pub use crate::classic::CreateError;
pub use barrier::{Barrier, LogBarrier};
pub use classic::{
    AndersonLock, BakeryLock, ClassicLock, GraunkeThakkarLock, KesselsLock, PetersonLock, Seat,
    SeatGuard, TournamentLock,
};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use lock::{
    Adapter, Guard, Lock, MappedMutexGuard, McsLock, Mutex, MutexGuard, RawLock, TicketLock,
};
pub use reentrant::{RawThreadId, ReentrantMutex, ReentrantMutexGuard};
pub use rwlock::{
    MappedRwLockReadGuard, MappedRwLockWriteGuard, ReadGuard, RwLock, RwLockReadGuard,
    RwLockWriteGuard, TryUpgrade, WriteGuard,
};

use std::time::{Duration, Instant};

/// The time until `end`, or zero.
fn time_until(end: Instant) -> Duration {
    end.saturating_duration_since(Instant::now())
}
