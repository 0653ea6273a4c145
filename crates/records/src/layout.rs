//! The memory that `mylib run --profile` or `--check` shares with every process of the program.
//!
//! The processes write straight into it and the command reads it, so nothing has to run at exit, and
//! a crash or a kill loses nothing.
//!
//! An empty profile is zeros. The command maps all of it. A process maps only as much of each table
//! as it needs, since its address space may be limited, or be locked into memory.

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU16, AtomicU32, AtomicU64};
use std::time::Duration;

/// The environment variable that says where the memory is: a path, or [`SEGMENT`] and an id.
pub const VARIABLE: &str = "MYLIB_PROFILE_MEMORY";
pub const SEGMENT: &str = "shm:";
/// For a process that cannot open that path, this one holds `USER:NAME:SECRET`. The command runs as
/// that user id, and sends the file to whoever sends the secret to the abstract socket of that name.
pub const SOCKET_VARIABLE: &str = "MYLIB_PROFILE_SOCKET";
/// Changes whenever the layout does.
pub const MAGIC: u64 = u64::from_le_bytes(*b"mylibpf4");

/// Locks whose acquisitions can be counted, besides those in the threads' own tables.
pub const TOTALS: usize = 1 << 16;
/// Pairs of a lock and a call stack whose waits or holds can be recorded.
pub const SITES: usize = 1 << 15;
/// Executables and shared libraries.
pub const MODULES: usize = 1024;
/// Threads that can have a record at once.
pub const THREADS: usize = 1 << 13;
/// A thread counts acquisitions in a small table, of a prime size. The first few hundred threads may
/// move on to a large one, in which a program with some thousand hot locks seldom misses.
pub const FEW_COUNTS: usize = 61;
pub const MANY_COUNTS: usize = 1 << 14;
pub const LARGE_TABLES: usize = 256;
/// Frames kept of a stack: enough to get well out of C++'s wrappers when they are not inlined.
pub const FRAMES: usize = 16;
/// Different call stacks. A stack's *number* is its index plus one, or 0 if it is unknown.
pub const STACKS: usize = 1 << 15;
/// The latest locks of which a thread remembers where it took them.
pub const HOLDS: usize = 64;
/// Locks that `--check` can know to be held at once.
pub const HOLDERS: usize = 1 << 18;
/// Events that can be on their way to the command, which collects them at every [`TICK`].
pub const EVENTS: usize = 4096;
pub const EVENT_WORDS: usize = 7;

pub const TICK: Duration = Duration::from_millis(2);

/// A *key* names a lock: its address, with the number of its process above these bits. A *place*
/// names code or static data: an address in a module's file, with the module's index plus one above
/// these bits. Zero is no key and no place.
pub const ADDRESS_BITS: u32 = 48;

#[repr(C)]
pub struct Profile {
    pub header: Header,
    pub threads: Table<Thread, THREADS>,
    pub counts: Table<[Count; MANY_COUNTS], LARGE_TABLES>,
    pub totals: Table<Count, TOTALS>,
    /// Totals for locks that have been waited for, which a flood of quiet ones must not crowd out.
    pub reserved: Table<Count, TOTALS>,
    pub sites: Table<Site, SITES>,
    pub stacks: Table<Stack, STACKS>,
    pub modules: Table<Module, MODULES>,
    pub holders: Table<Holder, HOLDERS>,
}

#[repr(C)]
pub struct Table<T, const CAPACITY: usize> {
    /// The entries from this one on have never been mapped, so they are empty.
    pub reach: AtomicU32,
    pub entries: [T; CAPACITY],
    /// Keeps the tables a whole number of pages apart, for pages of any size up to 64 KiB.
    _padding: Padding,
}

impl<T, const CAPACITY: usize> Table<T, CAPACITY> {
    pub fn used(&self) -> &[T] {
        let reach = self.reach.load(std::sync::atomic::Ordering::Relaxed);
        &self.entries[..CAPACITY.min(reach as usize)]
    }
}

#[repr(C, align(65536))]
struct Padding;

#[repr(C)]
pub struct Header {
    pub magic: AtomicU64,
    /// What the command wants. It clears `checks` and `is_heard` when it stops listening.
    pub counts: AtomicBool,
    pub checks: AtomicBool,
    pub is_heard: AtomicBool,
    /// A clock that costs one load. The command adds one after each sleep of [`TICK`].
    pub ticks: AtomicU32,
    /// Waits and holds of at least this many nanoseconds go in the timeline. With 0, none does.
    pub shortest_traced: AtomicU64,
    pub tallies: Tallies,
    pub queue: Queue,
}

#[repr(C, align(64))]
pub struct Tallies {
    /// Processes that have taken a lock. Those whose number does not fit a key are left out.
    pub processes: AtomicU64,
    /// Threads that have done so, and the records that have been handed out to them.
    pub threads: AtomicU64,
    pub records: AtomicU64,
    /// What found no room.
    pub dropped_acquisitions: AtomicU64,
    pub dropped_waits: AtomicU64,
    pub dropped_threads: AtomicU64,
    pub dropped_holders: AtomicU64,
    pub dropped_events: AtomicU64,
    pub dropped_spans: AtomicU64,
}

/// A ring of encoded events, which any process may write and the command reads.
#[repr(C, align(64))]
pub struct Queue {
    /// How many slots have been claimed, and how many read, since the start.
    pub claimed: AtomicU64,
    pub read: AtomicU64,
    pub slots: [Slot; EVENTS],
}

#[repr(C, align(64))]
pub struct Slot {
    /// One more than the event's position, set last.
    pub sequence: AtomicU64,
    pub words: [AtomicU64; EVENT_WORDS],
}

/// What one thread is doing. When that has ended, the record passes to another.
#[repr(C, align(64))]
pub struct Thread {
    /// A robust, process-shared mutex of glibc's. The thread keeps it, and the kernel marks it when
    /// that thread ends or its process calls `exec`. So it takes no system call to find a free record.
    pub claim: [AtomicU64; size_of::<libc::pthread_mutex_t>() / 8],
    /// The ids are those that the process itself sees.
    pub id: AtomicU32,
    pub process_id: AtomicU32,
    pub wait: Wait,
    pub holds: Holds,
    pub counts: [Count; FEW_COUNTS],
}

impl Thread {
    /// The mutex starts with its futex.
    fn futex(&self) -> u32 {
        self.claim[0].load(std::sync::atomic::Ordering::Relaxed) as u32
    }

    pub fn is_alive(&self) -> bool {
        self.futex() & libc::FUTEX_TID_MASK != 0
    }

    pub fn has_ended(&self) -> bool {
        self.futex() & libc::FUTEX_OWNER_DIED != 0
    }
}

/// The wait that a thread is in.
#[repr(C)]
pub struct Wait {
    /// When it began, or 0 if there is none. Set last, and cleared first.
    pub since: AtomicU64,
    /// An encoded `Call`.
    pub call: [AtomicU64; 3],
    /// The index plus one of the entry in `sites` that it counts in, or 0.
    pub site: AtomicU32,
}

/// Some of a lock's acquisitions. Their number is the sum over all the tables of counts.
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
    /// In nanoseconds. The command resets `longest` at each report, and keeps the maximum itself.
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

/// What a call asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    Mutex,
    Read,
    Write,
    Spin,
    Condition,
    Barrier,
    Semaphore,
}

impl Access {
    #[inline(always)]
    pub fn from_number(number: u8) -> Self {
        match number {
            1 => Self::Read,
            2 => Self::Write,
            3 => Self::Spin,
            4 => Self::Condition,
            5 => Self::Barrier,
            6 => Self::Semaphore,
            _ => Self::Mutex,
        }
    }

    pub fn is_lock(self) -> bool {
        self <= Self::Spin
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

/// The locks that a thread holds, oldest first. Another thread may have released some.
#[repr(C)]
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

/// A thread that holds a lock, for `--check`. The entry outlives the thread.
#[repr(C, align(16))]
pub struct Holder {
    /// Set first, to claim the entry, and cleared last.
    pub key: AtomicU64,
    /// Set last, and cleared first.
    pub thread: AtomicU32,
    pub stack: AtomicU16,
    /// How many read locks it has, or 0 if it holds the lock alone.
    pub reads: AtomicU16,
}

#[repr(C)]
pub struct Module {
    /// A hash of the path, with which a thread claims the entry.
    pub id: AtomicU64,
    /// How much of the path is the folder that the process has made its root. The rest alone is
    /// right if the module was loaded before that.
    pub root_length: AtomicU32,
    /// Absolute, and followed by zeros.
    pub path: [AtomicU8; libc::PATH_MAX as usize],
}
