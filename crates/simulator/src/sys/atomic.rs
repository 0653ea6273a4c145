//! Atomics with the layout of the real ones, which tell the machine of each access. One processor
//! runs at a time, so the orderings change nothing.

use crate::rmr::{self, memory};
use crate::sim::cache::Access::{self, Load, Store, Update};
use crate::sim::cpu;
use Ordering::Relaxed;
use std::sync::atomic as real;
pub use std::sync::atomic::Ordering;

pub fn fence(_: Ordering) {}

#[derive(Default)]
#[repr(transparent)]
pub struct Atomic<Real>(Real);

impl<Real> Atomic<Real> {
    fn after(&self, access: Access) -> &Real {
        let address = std::ptr::from_ref(self).addr();
        match access {
            _ if cpu::is_running() => cpu::access(address, access),
            Load => rmr::machine::access(address, memory::Access::Read),
            Store | Update => rmr::machine::access(address, memory::Access::Write),
        }
        &self.0
    }
}

macro_rules! atomic {
    ($name:ident $(<$pointee:ident>)?, $value:ty, $($update:ident)*) => {
        pub type $name$(<$pointee>)? = Atomic<real::$name$(<$pointee>)?>;

        impl$(<$pointee>)? $name$(<$pointee>)? {
            pub const fn new(value: $value) -> Self {
                Self(real::$name::new(value))
            }

            pub fn load(&self, _: Ordering) -> $value {
                self.after(Load).load(Relaxed)
            }

            pub fn store(&self, value: $value, _: Ordering) {
                self.after(Store).store(value, Relaxed);
            }

            $(pub fn $update(&self, value: $value, _: Ordering) -> $value {
                self.after(Update).$update(value, Relaxed)
            })*

            pub fn compare_exchange(
                &self,
                old: $value,
                new: $value,
                _: Ordering,
                _: Ordering,
            ) -> Result<$value, $value> {
                self.after(Update).compare_exchange(old, new, Relaxed, Relaxed)
            }

            pub fn fetch_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                mut update: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut old = self.load(fetch);
                while let Some(new) = update(old) {
                    match self.compare_exchange(old, new, set, fetch) {
                        Ok(_) => return Ok(old),
                        Err(actual) => old = actual,
                    }
                }
                Err(old)
            }
        }
    };
}

macro_rules! integers {
    ($($name:ident: $value:ty),*) => {$(
        atomic!($name, $value, swap fetch_add fetch_sub fetch_and fetch_or fetch_xor fetch_max);
    )*};
}

integers!(AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize);
atomic!(AtomicBool, bool, swap);
atomic!(AtomicPtr<T>, *mut T, swap);
