//! Process-wide and per-thread state, which belongs to the simulated machine and its processors.

use crate::machine::{Variables, with};
use crossbeam_utils::CachePadded;
use std::any::TypeId;

/// The variable that the type of `_site` names, which starts as zeros on lines of its own.
///
/// # Safety
/// Zeros must be a valid `T`, and the reference must not be used once the machine is gone.
unsafe fn find<T: 'static, Site: 'static>(variables: &mut Variables, _site: Site) -> &'static T {
    let site = TypeId::of::<Site>();
    let index = variables
        .iter()
        .position(|(id, _)| *id == site)
        .unwrap_or_else(|| {
            // Some tables are larger than a processor's stack, so none is made there.
            let mut value = Box::<CachePadded<T>>::new_uninit();
            // SAFETY: the caller's promise.
            let value = unsafe {
                value.as_mut_ptr().write_bytes(0, 1);
                value.assume_init()
            };
            variables.push((site, value));
            variables.len() - 1
        });
    let value: &CachePadded<T> = variables[index]
        .1
        .downcast_ref()
        .expect("a site has one type");
    // SAFETY: the box lasts as long as the machine.
    unsafe { &*std::ptr::from_ref(&**value) }
}

/// # Safety
/// As for [`find`].
pub(crate) unsafe fn find_global<T>(site: impl Sized + 'static) -> &'static T {
    // SAFETY: the caller's promise.
    with(|state| unsafe { find(&mut state.globals, site) })
}

/// # Safety
/// As for [`find`].
pub(crate) unsafe fn find_own<T>(site: impl Sized + 'static) -> &'static T {
    // SAFETY: the caller's promise.
    with(|state| unsafe { find(state.own_variables(), site) })
}

macro_rules! global {
    (unsafe fn $name:ident() -> $type:ty) => {
        fn $name() -> &'static $type {
            // SAFETY: the macro's user vouches for the zeros, and no lock outlives the machine.
            unsafe { $crate::sys::find_global($name) }
        }
    };
}

macro_rules! immortal {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> Option<$type:ty>) => {
        pub fn $name() -> Option<&'static $type> {
            // SAFETY: the macro's user vouches for the zeros, and no lock outlives the machine.
            Some(unsafe { $crate::sys::find_global($name) })
        }
    };
}

macro_rules! per_thread {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> $type:ty) => {
        #[allow(non_camel_case_types, dead_code)]
        struct $name {}

        #[allow(dead_code)]
        impl $name {
            fn if_quick() -> Option<&'static $type> {
                Some($name())
            }
        }

        fn $name() -> &'static $type {
            // SAFETY: the macro's user vouches for the zeros, and no lock keeps the reference.
            unsafe { $crate::sys::find_own($name) }
        }
    };
}

pub(crate) use {global, immortal, per_thread};
