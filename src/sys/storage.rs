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

/// `per_thread!(unsafe fn name() -> Type)` defines a value of which each thread has its own.
///
/// The `unsafe` is the promise that all-zero bytes are `Type::default()`, and that `Type` is not
/// `Sync`, so that the reference stays in its thread.
///
/// In a shared library `thread_local!` calls `__tls_get_addr`, which doubles the cost of a read
/// lock and may allocate. This is the initial-exec model, written out.
#[cfg(all(target_arch = "x86_64", target_pointer_width = "64"))]
macro_rules! per_thread {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> $type:ty) => {
        // The variable borrows the function's symbol, so two versions of the crate cannot clash.
        std::arch::global_asm!(
            ".pushsection .tbss.{name},\"awT\",@nobits",
            ".globl {name}.tls",
            ".hidden {name}.tls",
            ".type {name}.tls,@object",
            ".balign {align}",
            "{name}.tls: .zero {size}",
            ".size {name}.tls,{size}",
            ".popsection",
            name = sym $name,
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
                    "add {address}, [rip + {name}.tls@GOTTPOFF]",
                    address = out(reg) address,
                    name = sym $name,
                    options(pure, nomem, nostack),
                );
                &*address
            }
        }
    };
}

#[cfg(not(all(target_arch = "x86_64", target_pointer_width = "64")))]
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
