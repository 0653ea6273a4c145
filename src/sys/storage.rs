//! Process-wide and per-thread state. Both start as zeros, so neither needs setting up.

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

/// The assembler's name for a `per_thread!` value. It has the version in it, so that two versions
/// of the crate cannot clash. It cannot derive from a Rust symbol, which ThinLTO may rename.
#[cfg(all(target_arch = "x86_64", target_pointer_width = "64"))]
#[doc(hidden)]
#[macro_export]
macro_rules! tls_symbol {
    ($name:ident) => {
        concat!(
            "mylib.v",
            env!("CARGO_PKG_VERSION_MAJOR"),
            "_",
            env!("CARGO_PKG_VERSION_MINOR"),
            ".",
            stringify!($name)
        )
    };
}

/// `per_thread!(unsafe fn name() -> Type)` defines a value of which each thread has its own.
///
/// The `unsafe` is the promise that all-zero bytes are `Type::default()`, and that `Type` is not
/// `Sync`, so that the reference stays in its thread.
///
/// In a shared library `thread_local!` calls `__tls_get_addr`, which doubles the cost of a read
/// lock and may allocate. This is the initial-exec model, written out.
#[cfg(all(target_arch = "x86_64", target_pointer_width = "64"))]
#[doc(hidden)]
#[macro_export]
macro_rules! per_thread {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> $type:ty) => {
        std::arch::global_asm!(
            concat!(".pushsection .tbss.", $crate::tls_symbol!($name), ",\"awT\",@nobits"),
            concat!(".globl ", $crate::tls_symbol!($name)),
            concat!(".hidden ", $crate::tls_symbol!($name)),
            concat!(".type ", $crate::tls_symbol!($name), ",@object"),
            ".balign {align}",
            concat!($crate::tls_symbol!($name), ": .zero {size}"),
            concat!(".size ", $crate::tls_symbol!($name), ",{size}"),
            ".popsection",
            align = const align_of::<$type>(),
            size = const size_of::<$type>(),
        );

        $(#[$doc])*
        #[inline(always)]
        fn $name() -> &'static $type {
            let address: *const $type;
            // SAFETY: the thread pointer plus the variable's offset is this thread's copy, which
            // starts as zeros and lasts as long as the thread.
            unsafe {
                std::arch::asm!(
                    "mov {address}, fs:0",
                    concat!("add {address}, [rip + ", $crate::tls_symbol!($name), "@GOTTPOFF]"),
                    address = out(reg) address,
                    options(pure, nomem, nostack),
                );
                &*address
            }
        }
    };
}

#[cfg(not(all(target_arch = "x86_64", target_pointer_width = "64")))]
#[doc(hidden)]
#[macro_export]
macro_rules! per_thread {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> $type:ty) => {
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

pub(crate) use {global, per_thread};
