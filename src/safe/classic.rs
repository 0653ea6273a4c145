//! Data behind a classic lock. A thread's id is a [`Seat`], which only one can have at a time.

use crate::classic::{
    CreateError, RawAnderson, RawBakery, RawClassicLock, RawGraunkeThakkar, RawKessels,
    RawPeterson, RawTournament, array,
};
use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

/// Peterson's lock, for at most two threads.
pub type PetersonLock<T> = ClassicLock<RawPeterson, T>;
/// Kessels's lock, for at most two threads.
pub type KesselsLock<T> = ClassicLock<RawKessels, T>;
/// Lamport's bakery.
pub type BakeryLock<T> = ClassicLock<RawBakery, T>;
/// Anderson's array lock.
pub type AndersonLock<T> = ClassicLock<RawAnderson, T>;
/// The queue lock of Graunke and Thakkar.
pub type GraunkeThakkarLock<T> = ClassicLock<RawGraunkeThakkar, T>;
/// The tournament of Yang and Anderson.
pub type TournamentLock<T> = ClassicLock<RawTournament, T>;

/// A value that a fixed number of threads take turns with.
///
/// ```
/// let total = mylib::BakeryLock::new(3, 0)?;
/// std::thread::scope(|scope| {
///     for id in 0..3 {
///         let mut seat = total.seat(id).unwrap();
///         scope.spawn(move || *seat.lock() += 1);
///     }
/// });
/// assert_eq!(total.into_inner(), 3);
/// # Ok::<(), mylib::CreateError>(())
/// ```
pub struct ClassicLock<R, T: ?Sized> {
    raw: R,
    is_taken: Box<[AtomicBool]>,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lends the value to one thread at a time.
unsafe impl<R: RawClassicLock, T: ?Sized + Send> Sync for ClassicLock<R, T> {}

impl<R: RawClassicLock, T> ClassicLock<R, T> {
    /// An unlocked lock around `value`, with a seat for each id below `threads`.
    pub fn new(threads: u32, value: T) -> Result<Self, CreateError> {
        Ok(Self {
            raw: R::new(threads)?,
            is_taken: array(threads)?,
            value: UnsafeCell::new(value),
        })
    }

    /// Gives the value back.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<R: RawClassicLock, T: ?Sized> ClassicLock<R, T> {
    /// How many seats there are.
    pub fn threads(&self) -> u32 {
        self.raw.threads()
    }

    /// The seat with this id, unless it is taken or there is none.
    pub fn seat(&self, id: u32) -> Option<Seat<'_, R, T>> {
        // Pairs with the drop of the last seat with this id.
        let was_taken = self.is_taken.get(id as usize)?.swap(true, Acquire);
        (!was_taken).then(|| Seat {
            lock: self,
            id,
            holds_lock: false,
        })
    }

    /// The first seat that is free when the search reaches it.
    pub fn any_seat(&self) -> Option<Seat<'_, R, T>> {
        (0..self.threads()).find_map(|id| self.seat(id))
    }

    /// The value, which needs no locking while it is borrowed mutably.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }
}

impl<R: RawClassicLock, T: ?Sized> fmt::Debug for ClassicLock<R, T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("ClassicLock")
            .field("threads", &self.threads())
            .finish_non_exhaustive()
    }
}

/// The use of one id of a [`ClassicLock`], until it is dropped.
pub struct Seat<'a, R, T: ?Sized> {
    lock: &'a ClassicLock<R, T>,
    id: u32,
    /// Outlives a guard only if that was leaked. The id must then never ask again.
    holds_lock: bool,
}

impl<R: RawClassicLock, T: ?Sized> Seat<'_, R, T> {
    /// The thread id that this stands for.
    pub fn id(&self) -> u32 {
        self.id
    }

    /// Waits for the lock.
    ///
    /// # Panics
    /// If this seat's last guard was leaked.
    #[inline]
    pub fn lock(&mut self) -> SeatGuard<'_, R, T> {
        assert!(!self.holds_lock, "seat {} holds the lock already", self.id);
        self.holds_lock = true;
        self.lock.raw.lock(self.id);
        SeatGuard {
            lock: self.lock,
            id: self.id,
            holds_lock: &mut self.holds_lock,
            borrows: PhantomData,
        }
    }
}

impl<R, T: ?Sized> Drop for Seat<'_, R, T> {
    fn drop(&mut self) {
        // Pairs with `ClassicLock::seat`.
        self.lock.is_taken[self.id as usize].store(self.holds_lock, Release);
    }
}

/// Ownership of a [`ClassicLock`], until it is dropped.
#[must_use = "the lock is released at once if the guard is not kept"]
pub struct SeatGuard<'a, R: RawClassicLock, T: ?Sized> {
    lock: &'a ClassicLock<R, T>,
    id: u32,
    holds_lock: &'a mut bool,
    /// Makes the guard `Sync` only if the value is.
    borrows: PhantomData<&'a mut T>,
}

impl<R: RawClassicLock, T: ?Sized> Deref for SeatGuard<'_, R, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard owns the lock.
        unsafe { &*self.lock.value.get() }
    }
}

impl<R: RawClassicLock, T: ?Sized> DerefMut for SeatGuard<'_, R, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard owns the lock, and is borrowed mutably.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<R: RawClassicLock, T: ?Sized> Drop for SeatGuard<'_, R, T> {
    #[inline]
    fn drop(&mut self) {
        self.lock.raw.unlock(self.id);
        *self.holds_lock = false;
    }
}
