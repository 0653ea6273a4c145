//! ThreadSanitizer's runtime, if the program was linked with it.
//!
//! Stable Rust has no weak references, and `dlsym` allocates and misses a runtime that is linked
//! statically. So the table of entry points is written in assembly, and the linker fills it.

use libc::{c_char, c_int, c_uint};

/// The entry points. They take any address, and do not access it.
#[repr(C)]
pub struct Runtime {
    /// The caller now comes after every `release` of the address.
    pub acquire: extern "C" fn(usize),
    /// See `acquire`.
    pub release: extern "C" fn(usize),
    /// Forgets the releases of the address. The second argument is a set of flags.
    pub forget: extern "C" fn(usize, c_uint),
    /// Starts ignoring this thread's accesses, reads too. The arguments are a file and a line.
    pub ignore: extern "C" fn(&c_char, c_int),
    /// Undoes one `ignore`.
    pub heed: extern "C" fn(&c_char, c_int),
}

const ENTRIES: usize = size_of::<Runtime>() / size_of::<usize>();

/// The table's symbol. It has the version in it, so that two versions of the crate cannot clash.
macro_rules! table {
    () => {
        concat!(
            "mylib.tsan.",
            env!("CARGO_PKG_VERSION_MAJOR"),
            ".",
            env!("CARGO_PKG_VERSION_MINOR")
        )
    };
}

std::arch::global_asm!(
    concat!(".pushsection .data.rel.ro.", table!(), ",\"aw\""),
    concat!(".globl ", table!()),
    concat!(".hidden ", table!()),
    ".balign 8",
    concat!(table!(), ":"),
    ".irp entry, __tsan_acquire, __tsan_release, __tsan_mutex_destroy, \
        AnnotateIgnoreWritesBegin, AnnotateIgnoreWritesEnd",
    ".weak \\entry",
    ".dc.a \\entry",
    ".endr",
    ".popsection",
);

// SAFETY: the assembly above defines that many addresses, which never change.
unsafe extern "C" {
    #[link_name = table!()]
    safe static TABLE: [*const (); ENTRIES];
}

/// The runtime, if there is one.
#[inline(never)]
pub fn runtime() -> Option<&'static Runtime> {
    // SAFETY: the table lists the fields in order, and none is null.
    (!TABLE.contains(&std::ptr::null())).then(|| unsafe { &*TABLE.as_ptr().cast() })
}
