//! The memory that `mylib run --profile` or `--check` shares with every process of the program.
//!
//! The processes count straight into it and the command reads it, so nothing has to run
//! at exit, and a crash or a kill loses nothing. The preload and the command both compile this file.
//! Apart from its claims an empty profile is zeros, and pages that are never touched cost nothing.

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
use std::time::Duration;

/// The environment variable that holds the memory's path.
pub const VARIABLE: &str = "MYLIB_PROFILE_MEMORY";
/// Changes whenever the layout does.
pub const MAGIC: u64 = u64::from_le_bytes(*b"mylibpf3");

/// Locks whose acquisitions can be counted, besides those in the threads' own tables.
pub const TOTALS: usize = 1 << 17;
/// Pairs of a lock and a call stack whose waits or holds can be recorded.
pub const SITES: usize = 1 << 15;
/// Executables and shared libraries.
pub const MODULES: usize = 512;
/// Threads that can have a table of their own at once. Further ones count into the totals.
pub const THREADS: usize = 256;
/// The size of such a table: enough that a program with some thousand hot locks seldom misses.
pub const THREAD_COUNTS: usize = 1 << 14;
/// Frames kept of a stack: enough to get well out of C++'s wrappers when they are not inlined.
pub const FRAMES: usize = 16;
/// Different call stacks. A stack's *number* is its index plus one, or 0 if it is unknown.
pub const STACKS: usize = 1 << 15;
/// The locks of which a thread remembers where it took them.
pub const HOLDS: usize = 64;
/// The findings of `--check` that are kept, and the most bytes of each.
pub const FINDINGS: usize = 1024;
pub const FINDING_BYTES: usize = 4096;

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
    /// Whether the processes are to make the checks, because the command is there to hear them.
    pub checks: AtomicBool,
    /// Findings that have been begun, whether or not there was room.
    pub findings_begun: AtomicU64,
    pub ticks: Ticks,
    pub claims: [Claim; THREADS],
    pub totals: [Count; TOTALS],
    pub sites: [Site; SITES],
    pub modules: [Module; MODULES],
    pub stacks: [Stack; STACKS],
    pub findings: [Finding; FINDINGS],
    pub holds: [Holds; THREADS],
    pub threads: [[Count; THREAD_COUNTS]; THREADS],
}

/// A clock that costs one load. The command adds one after each sleep of [`TICK`].
#[repr(C, align(64))]
pub struct Ticks(pub AtomicU32);

pub const TICK: Duration = Duration::from_millis(2);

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

/// The waits for one lock from one call stack, or the holds from there that others waited through.
/// A thread that comes often gets an entry of its own.
#[repr(C, align(128))]
pub struct Site {
    /// A hash of what sets the entry apart, with which a thread claims it.
    pub id: AtomicU64,
    /// Set last.
    pub key: AtomicU64,
    pub begun: AtomicU64,
    pub ended: AtomicU64,
    /// In nanoseconds, over those that have ended.
    pub total: AtomicU64,
    pub longest: AtomicU64,
    /// The lock's place, if it is a static.
    pub lock: AtomicU64,
    pub process_id: AtomicU32,
    /// The executable's module index plus one.
    pub program: AtomicU32,
    /// The numbers of this call's stack, and of the one that initialised the lock.
    pub stack: AtomicU32,
    pub origin: AtomicU32,
    pub access: AtomicU8,
    pub role: AtomicU8,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    Mutex,
    Read,
    Write,
    Spin,
}

impl Access {
    pub fn from_number(number: u8) -> Self {
        let mut others = [Self::Read, Self::Write, Self::Spin].into_iter();
        others
            .find(|&access| access as u8 == number)
            .unwrap_or(Self::Mutex)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Wait,
    /// A hold, with the stack that took the lock.
    Take,
    /// A hold, with the stack that released it, since the other is unknown.
    Release,
}

#[repr(C)]
pub struct Stack {
    /// A hash of the frames, with which a thread claims the entry.
    pub id: AtomicU64,
    /// The places of the return addresses, innermost first.
    pub frames: [AtomicU64; FRAMES],
}

/// The locks that the owner of one of `threads` holds.
#[repr(C, align(64))]
pub struct Holds {
    pub length: AtomicU32,
    /// The tick at which the thread's allowance of timed holds began, and how much of it is used.
    pub period: AtomicU32,
    pub timed: AtomicU32,
    pub random: AtomicU32,
    pub entries: [Hold; HOLDS],
}

#[repr(C)]
pub struct Hold {
    pub key: AtomicU64,
    /// These are the fields of the preload's `Taken`.
    pub since: AtomicU64,
    pub stack: AtomicU32,
    pub tick: AtomicU32,
    pub access: AtomicU8,
    pub weight: AtomicU8,
}

/// Text, in which the command replaces `{lock ADDRESS PLACE ORIGIN}` and `{stack NUMBER}`.
#[repr(C)]
pub struct Finding {
    /// Set last.
    pub length: AtomicU32,
    pub process_id: AtomicU32,
    pub program: AtomicU32,
    pub text: [AtomicU8; FINDING_BYTES],
}

#[repr(C)]
pub struct Module {
    /// A hash of the path, with which a thread claims the entry.
    pub id: AtomicU64,
    /// Absolute, and followed by zeros.
    pub path: [AtomicU8; libc::PATH_MAX as usize],
}
