//! The memory that the `mylib explore` command shares with the program. Both sides compile this file.
//!
//! The command writes a [`Plan`], has the program run once, and then reads the [`Record`]. Zeros are
//! a valid value of every type here. So is any other content of the record, which a faulty program
//! may overwrite.

#![allow(dead_code, reason = "each side uses its own part")]

use std::ffi::CStr;
use std::sync::atomic::AtomicI32;

/// The environment variable that holds the board's path.
pub const VARIABLE: &CStr = c"MYLIB_EXPLORE";

pub const MAX_THREADS: usize = 4096;
pub const MAX_SEGMENTS: usize = 1 << 20;
/// The log keeps the first steps in half of this, and the latest in the other half.
pub const LOG_LENGTH: usize = 1 << 16;
/// Enough to get from a wait in unoptimised C++ out of the standard library.
pub const STACK_DEPTH: usize = 14;
pub const SITE_BITS: usize = 1 << 15;

#[repr(C)]
pub struct Board {
    /// The process id of the fork server.
    pub server: AtomicI32,
    /// The process id of the run in progress, which leads a process group, or 0.
    pub run: AtomicI32,
    /// Set by a child process of the program when it starts a thread.
    pub threads_elsewhere: AtomicI32,
    pub setup: Setup,
    pub plan: Plan,
    pub record: Record,
}

#[repr(C)]
pub struct Setup {
    /// The fork server's end of its socket, or -1 for a single run under a debugger.
    pub socket: i32,
    /// The program is known to be short, so a long run needs no other proof that it spins.
    pub is_short: bool,
    /// The CPUs that the program would have if it were not pinned to one.
    pub cpus: libc::cpu_set_t,
    /// A bit for each [`site`] whose accesses have not been seen to conflict with another thread's.
    pub private_sites: [u8; SITE_BITS / 8],
    /// For [`Strategy::Weighted`], the number of steps that each thread takes on the focus.
    pub weights: [u32; MAX_THREADS],
    pub script: [Segment; MAX_SEGMENTS],
}

/// Where in the log the step with this number goes.
pub fn log_slot(number: usize) -> usize {
    const HALF: usize = LOG_LENGTH / 2;
    number.min(HALF + number % HALF)
}

/// The bit that stands for the instruction at `address`.
pub fn site(address: u64) -> usize {
    (address.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize % SITE_BITS
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum Strategy {
    /// Follows the script as far as it can, and then switches only where it must.
    #[default]
    Script,
    Walk,
    Pct,
    PartialOrder,
    Sites,
    Weighted,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Plan {
    pub strategy: Strategy,
    pub seed: u64,
    /// How many choices a run is expected to have.
    pub length: u64,
    /// How many threads it is expected to have.
    pub threads: usize,
    pub script_length: usize,
    /// The object of [`Strategy::Weighted`], or 0 for all objects.
    pub focus: u64,
    /// The date at the start, in seconds.
    pub epoch: u64,
    /// How far the monotonic clock starts ahead of the real one, in nanoseconds.
    pub skew: u64,
    /// The real time after which the run is cut off, in nanoseconds.
    pub limit: u64,
    /// The strategy may end a sleep or a timed wait while other threads can run.
    pub hurries: bool,
    /// Nothing may do that, not even the script.
    pub is_patient: bool,
    pub wakes_spuriously: bool,
    pub skips_private_sites: bool,
    /// The script is known to fit, so a thread that is slow to follow it is waited for.
    pub is_exact: bool,
    /// A cycle of waiting threads ends the run at once, even if other threads can go on.
    pub stops_at_cycle: bool,
    pub logs: bool,
    /// The log gets call stacks, and the program's output is flushed at each line.
    pub traces: bool,
}

/// A stretch of a schedule in which one thread runs.
///
/// A thread's position is even while it stands at a scheduling point, and odd between two. It
/// starts at 0, and at 1 for the main thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Segment {
    pub thread: u16,
    /// 1 if it starts with a spurious wake-up.
    pub spurious: u16,
    /// The position at which it ends.
    pub until: u32,
}

/// Why the scheduler ended a run.
pub mod ending {
    pub const DEADLOCK: u8 = 1;
    /// Some threads are deadlocked, and the others did not end within the limit.
    pub const CYCLE: u8 = 2;
    pub const SPIN: u8 = 3;
    pub const CUT_OFF: u8 = 4;
    pub const TOO_MANY_THREADS: u8 = 5;
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Summary {
    pub ending: u8,
    /// 1 if the run could not follow its script.
    pub has_diverged: u8,
    /// 1 if the program has instrumented memory accesses.
    pub has_accesses: u8,
    /// 1 if threads that can never end keep waking each other, as if they were doing their work.
    pub has_handovers: u8,
    pub threads: u32,
    /// How many sleeps and timed waits ended while another thread could have run.
    pub hurried: u32,
    pub segments: usize,
    /// How many of them had begun when the script ran out.
    pub scripted_segments: usize,
    pub steps: u64,
    pub logged: usize,
    pub maps_length: usize,
}

#[repr(C)]
pub struct Record {
    pub summary: Summary,
    pub segments: [Segment; MAX_SEGMENTS],
    pub log: [Step; LOG_LENGTH],
    /// The step that each thread is about to take, if the plan `logs`.
    pub next: [Step; MAX_THREADS],
    /// The text of `/proc/self/maps`, if the plan `traces`.
    pub maps: [u8; 1 << 20],
}

/// What a step does. `hooks.c` has the same numbers for the accesses.
pub mod kind {
    pub const CALL: u8 = 1;
    pub const READ: u8 = 2;
    pub const WRITE: u8 = 3;
    pub const ATOMIC_READ: u8 = 4;
    pub const ATOMIC_WRITE: u8 = 5;
    pub const ATOMIC_UPDATE: u8 = 6;
    /// A call whose object is a thread's number.
    pub const THREAD_CALL: u8 = 7;
    /// The end of a wait in a call that was logged before.
    pub const WAKE: u8 = 8;
    /// A condition wait takes its mutex back.
    pub const RELOCK: u8 = 9;
    /// The return from a call that may have let another thread go on.
    pub const RESUME: u8 = 10;
    pub const START: u8 = 11;
    pub const END: u8 = 12;
    /// The thread ran for a tick of the kernel's clock without reaching a scheduling point.
    pub const PREEMPTED: u8 = 13;
    pub const CRASH: u8 = 14;
}

/// How a step turned out or, for one that is yet to be taken, what holds it up.
pub mod note {
    pub const BUSY: u8 = 1;
    pub const TIMED_OUT: u8 = 2;
    /// A sleep or a timed wait ended while another thread could have run.
    pub const HURRIED: u8 = 3;
    pub const SPURIOUS: u8 = 4;
    pub const CANCELLED: u8 = 5;
    pub const INTERRUPTED: u8 = 6;
    pub const BLOCKED: u8 = 7;
    /// Blocked by the lock of the thread in `value`.
    pub const HELD: u8 = 8;
    /// `value` is what the memory held before the access.
    pub const VALUE: u8 = 9;
    /// A condition was signalled while nobody waited.
    pub const UNHEARD: u8 = 10;
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Step {
    pub thread: u16,
    /// 0 if there is no step.
    pub kind: u8,
    pub note: u8,
    /// The function that was called, padded with zeros.
    pub name: [u8; 36],
    pub object: u64,
    pub value: i64,
    /// Return addresses, innermost first, padded with zeros.
    pub stack: [u64; STACK_DEPTH],
}
