//! Objects that one thread may free while another is still inside a method of theirs.
//!
//! The next owner may free a lock as soon as an unlock has let it in, and a waiter may leave its
//! frame as soon as it has been signalled. The releasing thread makes no further access, but its
//! `&self` lives until the method returns. Rust allows that only if every byte behind the reference
//! is inside an `UnsafeCell`, as the bytes of an atomic are. Padding and plain fields are not.

use crate::sys::atomic::{AtomicPtr, AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize};
use std::cell::UnsafeCell;

/// Every byte of the type belongs to an atomic. Implement it with [`all_atomic!`](crate::all_atomic).
pub trait AllAtomic {}

impl AllAtomic for AtomicU8 {}
impl AllAtomic for AtomicU16 {}
impl AllAtomic for AtomicU32 {}
impl AllAtomic for AtomicU64 {}
impl AllAtomic for AtomicUsize {}
impl<T> AllAtomic for AtomicPtr<T> {}
impl<T: AllAtomic, const LENGTH: usize> AllAtomic for [T; LENGTH] {}

/// Fills the gap between 32 bits and a pointer, where there is one.
pub type GapBeforePointer = [AtomicU32; size_of::<usize>() / 8];

/// `all_atomic!(Type { field, ... })` implements [`AllAtomic`]. It does not compile unless each of
/// the fields does so too, and together they fill the type.
#[doc(hidden)]
#[macro_export]
macro_rules! all_atomic {
    ($type:ty { $($field:tt),+ }) => {
        impl $crate::wait::AllAtomic for $type {}

        const _: () = {
            const fn size<Field: $crate::wait::AllAtomic>(_: fn(&$type) -> &Field) -> usize {
                size_of::<Field>()
            }
            assert!(0 $(+ size(|it| &it.$field))+ == size_of::<$type>(), "it has padding");
        };
    };
}

/// Puts a value that has padding or plain fields inside an `UnsafeCell`. It gives only shared access.
#[repr(transparent)]
pub struct Freeable<T>(UnsafeCell<T>);

// SAFETY: it hands out nothing but `&T`.
unsafe impl<T: Sync> Sync for Freeable<T> {}
impl<T: std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for Freeable<T> {}

impl<T> Freeable<T> {
    /// Wraps the value.
    pub fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }
}

impl<T> std::ops::Deref for Freeable<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: nothing makes a mutable reference to the value.
        unsafe { &*self.0.get() }
    }
}
