//! The safe Rust types.

mod barrier;
mod classic;
mod condvar;
mod lock;
#[cfg(doctest)]
mod refused;
mod rwlock;

pub use crate::classic::CreateError;
pub use barrier::{Barrier, LogBarrier};
pub use classic::{
    AndersonLock, BakeryLock, ClassicLock, GraunkeThakkarLock, KesselsLock, PetersonLock, Seat,
    SeatGuard, TournamentLock,
};
pub use condvar::Condvar;
pub use lock::{Adapter, Guard, Lock, McsLock, Mutex, RawLock, TicketLock};
pub use rwlock::{ReadGuard, RwLock, TryUpgrade, WriteGuard};

use std::time::{Duration, Instant};

/// The time until `end`, or zero.
fn time_until(end: Instant) -> Duration {
    end.saturating_duration_since(Instant::now())
}
