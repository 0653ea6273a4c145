//! Process-wide state. It starts as zeros, so it needs no setting up.

/// `global!(unsafe fn name() -> [Type; LENGTH])` defines a table that the whole process shares.
///
/// The `unsafe` is the promise that all-zero bytes are `Type::default()`.
macro_rules! global {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> [$type:ty; $length:expr]) => {
        $(#[$doc])*
        #[inline(always)]
        fn $name() -> &'static [$type; $length] {
            // SAFETY: the macro's user promises that zeros are a valid value.
            static TABLE: [$type; $length] = unsafe { std::mem::zeroed() };
            &TABLE
        }
    };
}

/// `immortal!(unsafe fn name() -> Option<Type>)` defines a value that outlives even this copy of
/// the library, so that locks may point to it. There is none until the constructors have run.
///
/// The `unsafe` is the promise that all-zero bytes are `Type::default()`.
macro_rules! immortal {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> Option<$type:ty>) => {
        $(#[$doc])*
        #[inline(always)]
        pub fn $name() -> Option<&'static $type> {
            use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
            static PLACE: AtomicPtr<$type> = AtomicPtr::new(std::ptr::null_mut());

            extern "C" fn start() {
                // SAFETY: the macro's user promises that zeros are a valid value.
                static VALUE: $type = unsafe { std::mem::zeroed() };
                PLACE.store($crate::sys::image::lasting_zeros(&VALUE), Relaxed);
            }
            #[used]
            #[unsafe(link_section = ".init_array")]
            static START: extern "C" fn() = start;

            // SAFETY: it is null, or zeros that stay mapped.
            unsafe { PLACE.load(Relaxed).as_ref() }
        }
    };
}

pub(crate) use {global, immortal};
