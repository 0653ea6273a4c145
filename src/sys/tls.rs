//! Per-thread state. It starts as zeros, so it needs no setting up.
//!
//! In a shared library `thread_local!` calls `__tls_get_addr`, which doubles the cost of a read
//! lock and may allocate. The initial-exec model does neither, but makes `dlopen` fail once the
//! loader's small reserve is used up. So the first access asks a TLS descriptor, which
//! works anywhere. If the answer is the same for all threads, as it is unless that reserve has run
//! out, later accesses reuse it and cost what initial-exec ones would.

/// `per_thread!(unsafe fn name() -> Type)` defines a value of which each thread has its own.
/// `name::if_quick()` gives it too, unless that would take a call.
///
/// The `unsafe` is the promise that all-zero bytes are `Type::default()`, and that `Type` is not
/// `Sync`, so that the reference stays in its thread.
#[doc(hidden)]
#[macro_export]
macro_rules! per_thread {
    ($(#[$doc:meta])* unsafe fn $name:ident() -> $type:ty) => {
        #[allow(non_camel_case_types)]
        struct $name {}

        impl $name {
            #[inline(always)]
            fn offset() -> &'static std::sync::atomic::AtomicUsize {
                static OFFSET: std::sync::atomic::AtomicUsize =
                    std::sync::atomic::AtomicUsize::new(0);
                &OFFSET
            }

            #[inline(always)]
            fn if_quick() -> Option<&'static $type> {
                let offset = Self::offset().load(std::sync::atomic::Ordering::Relaxed);
                // SAFETY: `resolve` found the value at this offset, in every thread.
                (offset != 0).then(|| unsafe { $crate::sys::tls::at(offset) })
            }

            #[cold]
            #[inline(never)]
            fn resolve() -> &'static $type {
                // SAFETY: the offset is that of zeros which are reserved for the type.
                unsafe {
                    let (descriptor, offset) = $crate::ask_tls_descriptor!($type);
                    $crate::sys::tls::remember(Self::offset(), descriptor, offset);
                    $crate::sys::tls::at(offset)
                }
            }
        }

        $(#[$doc])*
        #[inline(always)]
        fn $name() -> &'static $type {
            $name::if_quick().unwrap_or_else($name::resolve)
        }
    };
}

/// Reserves zeros for a type in each thread, and finds them by the ABI's sequence. Gives the
/// descriptor's address, and their offset from the thread pointer. If the linker has done away with
/// the descriptor, it gives the offset twice. It counts as a C call, since some versions of glibc do
/// not keep the registers that they should.
#[cfg(target_arch = "x86_64")]
#[doc(hidden)]
#[macro_export]
macro_rules! ask_tls_descriptor {
    ($type:ty) => {{
        let (descriptor, offset);
        std::arch::asm!(
            ".pushsection .tbss,\"awT\",@nobits",
            ".balign {align}",
            "2: .zero {size}",
            ".popsection",
            "leaq 2b@TLSDESC(%rip), %rax",
            "movq %rax, %r12",
            "call *2b@TLSCALL(%rax)",
            align = const align_of::<$type>(),
            size = const size_of::<$type>(),
            out("rax") offset,
            out("r12") descriptor,
            clobber_abi("C"),
            options(att_syntax),
        );
        (descriptor, offset)
    }};
}

#[cfg(target_arch = "aarch64")]
#[doc(hidden)]
#[macro_export]
macro_rules! ask_tls_descriptor {
    ($type:ty) => {{
        let (descriptor, offset);
        std::arch::asm!(
            ".pushsection .tbss,\"awT\",@nobits",
            ".balign {align}",
            "{name}.zeros: .zero {size}",
            ".popsection",
            "mov x30, xzr",
            "adrp x0, :tlsdesc:{name}.zeros",
            "ldr x1, [x0, :tlsdesc_lo12:{name}.zeros]",
            "add x0, x0, :tlsdesc_lo12:{name}.zeros",
            "mov x20, x0",
            ".tlsdesccall {name}.zeros",
            "blr x1",
            // In a program the linker puts other instructions in the place of those four, and x0 may
            // be complete only after the last. Then there has been no call, and no descriptor.
            "cmp x30, 0",
            "csel x20, x0, x20, eq",
            // `.tlsdesccall` takes no numbered label.
            name = sym Self::resolve,
            align = const align_of::<$type>(),
            size = const size_of::<$type>(),
            out("x0") offset,
            out("x20") descriptor,
            clobber_abi("C"),
        );
        (descriptor, offset)
    }};
}

/// The calling thread's value at `offset` from its thread pointer.
///
/// # Safety
/// There is one.
#[inline(always)]
pub unsafe fn at<T>(offset: usize) -> &'static T {
    let thread: usize;
    // SAFETY: this is where the ABI keeps the thread pointer, and the caller vouches for the value,
    // which lasts as long as the thread.
    unsafe {
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mrs {}, tpidr_el0", out(reg) thread, options(pure, nomem, nostack, preserves_flags));
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, fs:0", out(reg) thread, options(pure, nomem, nostack, preserves_flags));
        &*(thread.wrapping_add(offset) as *const T)
    }
}

/// Stores `offset` in `cache` if it holds for all threads. Then the descriptor's second word is
/// the offset, or the linker has put the offset in the descriptor's place.
///
/// # Safety
/// `offset` is what a call through `descriptor` gave.
pub unsafe fn remember(cache: &std::sync::atomic::AtomicUsize, descriptor: usize, offset: usize) {
    // SAFETY: a descriptor is two words.
    if descriptor == offset || unsafe { *(descriptor as *const usize).add(1) } == offset {
        cache.store(offset, std::sync::atomic::Ordering::Relaxed);
    }
}

/// One initial-exec access, which never runs. Only our own shared libraries are linked so as to keep
/// it: see `build.rs`. It has the loader set their storage aside for all threads, so that no first
/// access allocates.
macro_rules! anchor {
    ($($access:literal),+) => {
        std::arch::global_asm!(
            ".pushsection .tbss.mylib_anchor,\"awT\",@nobits",
            "mylib_anchor: .zero 1",
            ".section .text.mylib_initial_exec,\"ax\",@progbits",
            ".weak __mylib_initial_exec",
            ".hidden __mylib_initial_exec",
            ".balign 4",
            "__mylib_initial_exec:",
            $($access,)+
            ".popsection",
        );
    };
}

#[cfg(target_arch = "x86_64")]
anchor!("mov rax, [rip + mylib_anchor@GOTTPOFF]");
#[cfg(target_arch = "aarch64")]
anchor!(
    "adrp x0, :gottprel:mylib_anchor",
    "ldr x0, [x0, :gottprel_lo12:mylib_anchor]"
);

pub(crate) use per_thread;
