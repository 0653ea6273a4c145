//! The safe Rust types.

mod barrier;
mod classic;
mod condvar;
mod lock;
mod rwlock;

pub use crate::classic::CreateError;
pub use barrier::{Barrier, LogBarrier};
pub use classic::{
    AndersonLock, BakeryLock, ClassicLock, GraunkeThakkarLock, KesselsLock, PetersonLock, Seat,
    SeatGuard, TournamentLock,
};
pub use condvar::Condvar;
pub use lock::{Guard, Lock, McsLock, Mutex, RawLock, TicketLock};
pub use rwlock::{ReadGuard, RwLock, WriteGuard};
