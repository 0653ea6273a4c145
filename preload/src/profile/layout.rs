//! The memory that `mylib run --profile` shares with every process of the program.
//!
//! The processes count straight into it and the command reads it afterwards, so nothing has to run
//! at exit, and a crash or a kill loses nothing. The preload and the command both compile this file.
//! Apart from its claims an empty profile is zeros, and pages that are never touched cost nothing.

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};

/// The environment variable that holds the memory's path.
pub const VARIABLE: &str = "MYLIB_PROFILE_MEMORY";
/// Changes whenever the layout does.
pub const MAGIC: u64 = u64::from_le_bytes(*b"mylibpf2");

/// Locks whose acquisitions can be counted, besides those in the threads' own tables.
pub const TOTALS: usize = 1 << 17;
/// Pairs of a lock and a call stack whose waits can be recorded.
pub const SITES: usize = 1 << 15;
/// Executables and shared libraries.
pub const MODULES: usize = 512;
/// Threads that can have a table of their own at once. Further ones count into the totals.
pub const THREADS: usize = 256;
/// The size of such a table: enough that a program with some thousand hot locks seldom misses.
pub const THREAD_COUNTS: usize = 1 << 14;
/// Frames kept of a stack: enough to get out of C++'s wrappers when they are not inlined.
pub const FRAMES: usize = 8;

/// A *key* names a lock: its address, with the number of its process above these bits. A *place*
/// names code or static data: an address in a module's file, with the module's index plus one above
/// these bits. Zero is no key and no place.
pub const ADDRESS_BITS: u32 = 48;

#[repr(C)]
pub struct Profile {
    pub magic: AtomicU64,
    /// Processes that have taken a lock. Those whose number does not fit a key are left out.
    pub processes: AtomicU64,
    /// What found no room in `totals`, and in `sites`.
    pub dropped_acquisitions: AtomicU64,
    pub dropped_waits: AtomicU64,
    pub claims: [Claim; THREADS],
    pub totals: [Count; TOTALS],
    pub sites: [Site; SITES],
    pub modules: [Module; MODULES],
    pub threads: [[Count; THREAD_COUNTS]; THREADS],
}

/// Says whether one of `threads` has an owner.
#[repr(C)]
pub struct Claim {
    /// A robust, process-shared mutex of glibc's. The owner keeps it, and the kernel frees it when
    /// that thread ends or its process calls `exec`. So it takes no system call to find a free table.
    pub mutex: [AtomicU64; size_of::<libc::pthread_mutex_t>() / 8],
    pub has_been_used: AtomicBool,
}

/// Some of a lock's acquisitions. Their number is the sum over `totals` and `threads`.
#[repr(C, align(16))]
pub struct Count {
    pub key: AtomicU64,
    pub acquisitions: AtomicU64,
}

/// The waits for one lock from one call stack.
#[repr(C, align(128))]
pub struct Site {
    /// A hash of the key, the access and the stack, with which a thread claims the entry.
    pub id: AtomicU64,
    /// Set last.
    pub key: AtomicU64,
    pub begun: AtomicU64,
    pub ended: AtomicU64,
    /// In nanoseconds, over the waits that have ended.
    pub total: AtomicU64,
    pub longest: AtomicU64,
    /// The lock's place, if it is a static.
    pub lock: AtomicU64,
    pub process_id: AtomicU32,
    /// An [`Access`] in the low byte, and above it the executable's module index plus one.
    pub access_and_program: AtomicU32,
    /// The places of the return addresses, innermost first.
    pub frames: [AtomicU64; FRAMES],
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    Mutex,
    Read,
    Write,
    Spin,
}

#[repr(C)]
pub struct Module {
    /// A hash of the path, with which a thread claims the entry.
    pub id: AtomicU64,
    /// Absolute, and followed by zeros.
    pub path: [AtomicU8; libc::PATH_MAX as usize],
}
