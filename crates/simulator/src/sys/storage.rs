//! Process-wide and per-thread state, which belongs to the simulated machine and its threads.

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
