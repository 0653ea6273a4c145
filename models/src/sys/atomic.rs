//! Loom's atomics, which here also notice a use after free.

use super::machine::{assert_alive, machine};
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

pub(super) type Word = loom::sync::atomic::AtomicU64;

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

pub struct Atomic<T>(Word, PhantomData<fn(T) -> T>);

impl<T> Default for Atomic<T> {
    fn default() -> Self {
        Self(machine().globals.zero(), PhantomData)
    }
}

macro_rules! arithmetic {
    ($($name:ident),*) => {$(
        pub fn $name(&self, value: T, order: Ordering) -> T {
            self.checked(self.0.$name(value.to_bits(), order))
        }
    )*};
}

impl<T: Bits> Atomic<T> {
    pub fn new(value: T) -> Self {
        Self(Word::new(value.to_bits()), PhantomData)
    }

    pub fn load(&self, order: Ordering) -> T {
        self.checked(self.0.load(order))
    }

    /// Loom leaves a store unordered against a racing read-modify-write, and then lets a later one
    /// read the value that was overwritten. As a swap, the store takes its place in one order.
    pub fn store(&self, value: T, order: Ordering) {
        self.swap(value, order);
    }

    pub fn swap(&self, value: T, order: Ordering) -> T {
        self.checked(self.0.swap(value.to_bits(), order))
    }

    pub fn compare_exchange(
        &self,
        old: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        let result = self
            .0
            .compare_exchange(old.to_bits(), new.to_bits(), success, failure);
        result
            .map(|bits| self.checked(bits))
            .map_err(|bits| self.checked(bits))
    }

    pub fn compare_exchange_weak(
        &self,
        old: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        self.compare_exchange(old, new, success, failure)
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
        fetch_add, fetch_sub, fetch_and, fetch_or, fetch_xor, fetch_max
    );

    /// The newest value, as the kernel reads it: a compare-and-swap that fails.
    pub(super) fn latest(&self) -> T {
        let (Ok(bits) | Err(bits)) = self
            .0
            .compare_exchange(u64::MAX, u64::MAX, Relaxed, Relaxed);
        self.checked(bits)
    }

    /// Other threads run before an access, so it is judged afterwards.
    fn checked(&self, bits: u64) -> T {
        assert_alive(self);
        T::from_bits(bits)
    }
}
