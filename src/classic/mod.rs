//! The classic locks, which are made for a number of threads and take the caller's id.
//!
//! | Lock | Decides with | Order |
//! |---|---|---|
//! | [`RawPeterson`], [`RawKessels`] | Loads and stores, for two threads | First come, first served |
//! | [`RawBakery`] | Loads and stores | First come, first served |
//! | [`RawTournament`] | Loads and stores | Nobody starves |
//! | [`RawAnderson`] | Fetch-and-add | First come, first served |
//! | [`RawGraunkeThakkar`] | Swap | First come, first served |
//!
//! A waiter parks on a word that its release writes. That write is a swap, but what it reads only
//! tells whether to wake anybody, and has no say in who enters.

mod anderson;
mod bakery;
mod graunke_thakkar;
mod kessels;
mod peterson;
mod register;
mod tournament;

pub use anderson::RawAnderson;
pub use bakery::RawBakery;
pub use graunke_thakkar::RawGraunkeThakkar;
pub use kessels::RawKessels;
pub use peterson::RawPeterson;
pub use tournament::RawTournament;

use std::fmt;
use std::ops::Range;

/// Linux allows no more threads than this. Filling in a larger lock could only exhaust the memory.
const MOST_THREADS: u32 = crate::sys::scale(1 << 22, 4) as u32;

/// A lock for threads that are numbered from 0.
///
/// An id serves one thread at a time, from the call of `lock` to the return of `unlock`.
///
/// # Safety
/// Used in that way, the lock must admit one owner at a time, and order each owner's accesses
/// before the next one's.
pub unsafe trait RawClassicLock: Sized + Send + Sync {
    /// An unlocked lock for the ids below `threads`.
    fn new(threads: u32) -> Result<Self, CreateError>;

    /// The count that it was made for.
    fn threads(&self) -> u32;

    /// Takes the lock.
    fn lock(&self, id: u32);

    /// Releases the lock, which must be held through `id`.
    fn unlock(&self, id: u32);

    /// Waits until earlier owners have finished with the lock. The memory may then be freed.
    fn drain(&self) {}

    /// The addresses that belong with thread `id` on a machine where each has a memory of its own.
    fn local_memory(&self, id: u32) -> Range<usize>;
}

/// Why a classic lock could not be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CreateError {
    /// The algorithm cannot serve this many threads.
    Count {
        /// The count that was asked for.
        threads: u32,
        /// The largest that it can serve.
        most: u32,
    },
    /// The allocator refused.
    OutOfMemory,
}

impl fmt::Display for CreateError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count { threads, most } => {
                write!(
                    formatter,
                    "the lock serves 1 to {most} threads, not {threads}"
                )
            }
            Self::OutOfMemory => formatter.write_str("there is no memory for the lock"),
        }
    }
}

impl std::error::Error for CreateError {}

fn check_count(threads: u32, most: u32) -> Result<(), CreateError> {
    if (1..=most).contains(&threads) {
        Ok(())
    } else {
        Err(CreateError::Count { threads, most })
    }
}

/// `length` default values, or an error where `collect` would abort.
pub(crate) fn array<T: Default>(length: u32) -> Result<Box<[T]>, CreateError> {
    let mut items = Vec::new();
    items
        .try_reserve_exact(length as usize)
        .map_err(|_| CreateError::OutOfMemory)?;
    items.resize_with(length as usize, T::default);
    Ok(items.into_boxed_slice())
}

fn addresses_of<T>(value: &T) -> Range<usize> {
    let start = std::ptr::from_ref(value).addr();
    start..start + size_of::<T>()
}
