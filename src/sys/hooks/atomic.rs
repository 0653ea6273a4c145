//! The standard library's atomics, with the same layout and a chance of a delay around each access.
#![allow(missing_docs, clippy::missing_safety_doc)]

use super::delay::around_access;
use std::sync::atomic as real;
pub use std::sync::atomic::{Ordering, compiler_fence, fence};

macro_rules! delayed {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[inline]
        pub fn $name(&self, $($argument: $type),*) -> $result {
            around_access(|| self.0.$name($($argument),*))
        }
    )*};
}

macro_rules! atomic {
    ($name:ident $(<$target:ident>)?, $value:ty $(, $update:ident)*) => {
        #[repr(transparent)]
        pub struct $name$(<$target>)?(real::$name$(<$target>)?);

        impl$(<$target>)? Default for $name$(<$target>)? {
            fn default() -> Self {
                Self(Default::default())
            }
        }

        impl$(<$target>)? $name$(<$target>)? {
            pub const fn new(value: $value) -> Self {
                Self(real::$name::new(value))
            }

            pub const unsafe fn from_ptr<'a>(place: *mut $value) -> &'a Self {
                // SAFETY: the caller promises what the standard library's function asks for.
                unsafe { &*place.cast() }
            }

            pub const fn as_ptr(&self) -> *mut $value {
                self.0.as_ptr()
            }

            pub fn get_mut(&mut self) -> &mut $value {
                self.0.get_mut()
            }

            delayed! {
                fn load(order: Ordering) -> $value;
                fn store(value: $value, order: Ordering) -> ();
                fn swap(value: $value, order: Ordering) -> $value;
                fn compare_exchange(old: $value, new: $value, success: Ordering, failure: Ordering)
                    -> Result<$value, $value>;
                fn compare_exchange_weak(old: $value, new: $value, success: Ordering, failure: Ordering)
                    -> Result<$value, $value>;
                $(fn $update(operand: $value, order: Ordering) -> $value;)*
            }

            /// It is written out, so that a delay can fall between the load and the exchange.
            pub fn fetch_update(
                &self,
                success: Ordering,
                failure: Ordering,
                mut update: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut old = self.load(failure);
                while let Some(new) = update(old) {
                    match self.compare_exchange(old, new, success, failure) {
                        Ok(old) => return Ok(old),
                        Err(found) => old = found,
                    }
                }
                Err(old)
            }
        }
    };
}

macro_rules! integers {
    ($($name:ident: $value:ty),*) => {$(
        atomic!($name, $value, fetch_add, fetch_sub, fetch_and, fetch_or, fetch_xor, fetch_max, fetch_min);
    )*};
}

integers!(AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize, AtomicI32: i32);
atomic!(AtomicBool, bool, fetch_and, fetch_or);
atomic!(AtomicPtr<T>, *mut T);
