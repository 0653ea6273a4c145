//! Per-thread state where `tls.rs` does not serve. In a shared library each access costs a call.

/// As in `tls.rs`.
#[doc(hidden)]
#[macro_export]
macro_rules! per_thread {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> $type:ty) => {
        #[allow(non_camel_case_types, dead_code)]
        struct $name {}

        #[allow(dead_code)]
        impl $name {
            #[inline(always)]
            fn if_quick() -> Option<&'static $type> {
                Some($name())
            }
        }

        $(#[$doc])*
        #[inline(always)]
        fn $name() -> &'static $type {
            // SAFETY: the macro's user promises that zeros are a valid value.
            std::thread_local!(static VALUE: $type = const { unsafe { std::mem::zeroed() } });
            // SAFETY: the value has no destructor, so it lasts as long as the thread.
            VALUE.with(|value| unsafe { &*std::ptr::from_ref(value) })
        }
    };
}

pub(crate) use per_thread;
