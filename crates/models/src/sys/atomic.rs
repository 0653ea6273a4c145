//! Loom's atomics, which here also notice a use after free.

use super::machine::{assert_alive, machine};
use super::script::take_turn;
use super::storage::{Word, globals};
use Ordering::Relaxed;
pub use loom::sync::atomic::{Ordering, fence};
use std::marker::PhantomData;

pub type AtomicBool = Atomic<bool>;
pub type AtomicU8 = Atomic<u8>;
pub type AtomicU16 = Atomic<u16>;
pub type AtomicU32 = Atomic<u32>;
pub type AtomicU64 = Atomic<u64>;
pub type AtomicUsize = Atomic<usize>;
pub type AtomicPtr<T> = Atomic<*mut T>;

/// No variable in a model ever holds this.
const NEVER: u64 = 0xdead_dead_dead_dead;

/// A value that fits a [`Word`]. Integers sit in its top bits, so they wrap at their own width.
pub trait Bits: Copy {
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
}

macro_rules! bits {
    ($($type:ty),*) => {$(
        impl Bits for $type {
            fn to_bits(self) -> u64 {
                (self as u64) << (u64::BITS - Self::BITS)
            }

            fn from_bits(bits: u64) -> Self {
                (bits >> (u64::BITS - Self::BITS)) as Self
            }
        }
    )*};
}

bits!(u8, u16, u32, u64, usize);

impl Bits for bool {
    fn to_bits(self) -> u64 {
        self.into()
    }

    fn from_bits(bits: u64) -> Self {
        bits != 0
    }
}

impl<T> Bits for *mut T {
    fn to_bits(self) -> u64 {
        self.expose_provenance() as u64
    }

    fn from_bits(bits: u64) -> Self {
        std::ptr::with_exposed_provenance_mut(bits as usize)
    }
}

pub struct Atomic<T> {
    word: Word,
    /// The last value written, unseen by loom. It tells which loads were stale.
    newest: std::sync::atomic::AtomicU64,
    value: PhantomData<fn(T) -> T>,
}

impl<T> Default for Atomic<T> {
    fn default() -> Self {
        Self {
            word: globals().zero(),
            newest: 0.into(),
            value: PhantomData,
        }
    }
}

macro_rules! arithmetic {
    ($($name:ident),*) => {$(
        pub fn $name(&self, value: T, order: Ordering) -> T {
            take_turn();
            let old = self.word.$name(value.to_bits(), order);
            self.newest.$name(value.to_bits(), Relaxed);
            self.checked(old)
        }
    )*};
}

impl<T: Bits> Atomic<T> {
    pub fn new(value: T) -> Self {
        let bits = value.to_bits();
        Self {
            word: Word::new(bits),
            newest: bits.into(),
            value: PhantomData,
        }
    }

    /// May read an old value, until the execution has used up its stale reads.
    pub fn load(&self, order: Ordering) -> T {
        take_turn();
        let stale_reads = &machine().stale_reads;
        if stale_reads.get() == 0 {
            return self.latest(order);
        }
        let bits = self.word.load(order);
        if bits != self.newest.load(Relaxed) {
            stale_reads.set(stale_reads.get().saturating_sub(1));
        }
        self.checked(bits)
    }

    /// Loom leaves a store unordered against a racing read-modify-write, and then lets a later one
    /// read the value that was overwritten. As a swap, the store takes its place in one order.
    pub fn store(&self, value: T, order: Ordering) {
        self.swap(value, order);
    }

    pub fn compare_exchange(
        &self,
        old: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        take_turn();
        let result = self
            .word
            .compare_exchange(old.to_bits(), new.to_bits(), success, failure);
        if result.is_ok() {
            self.newest.store(new.to_bits(), Relaxed);
        }
        result
            .map(|bits| self.checked(bits))
            .map_err(|bits| self.checked(bits))
    }

    pub fn fetch_update(
        &self,
        set: Ordering,
        fetch: Ordering,
        mut update: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let mut old = self.load(fetch);
        while let Some(new) = update(old) {
            match self.compare_exchange(old, new, set, fetch) {
                Ok(_) => return Ok(old),
                Err(actual) => old = actual,
            }
        }
        Err(old)
    }

    arithmetic!(
        swap, fetch_add, fetch_sub, fetch_and, fetch_or, fetch_xor, fetch_max
    );

    /// Reads the newest value, with a compare-and-swap that fails.
    pub(super) fn latest(&self, order: Ordering) -> T {
        let (Ok(bits) | Err(bits)) = self.word.compare_exchange(NEVER, NEVER, order, order);
        self.checked(bits)
    }

    /// Other threads run before an access, so it is judged afterwards.
    fn checked(&self, bits: u64) -> T {
        assert_alive(self);
        T::from_bits(bits)
    }
}
