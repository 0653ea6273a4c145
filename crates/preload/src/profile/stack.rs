//! The call stack of a thread that is in a lock call.
//!
//! Unwinding takes microseconds, longer than most waits. So a thread remembers its stacks with the
//! addresses at which their return addresses lay, and recognises one by looking there.

use super::layout::{FRAMES, Profile, Stack, THREADS};
use super::modules::{self, PRELOAD, UNWINDER};
use super::subject::Subject;
use super::table::find_or_claim;
use super::zeros::Zeros;
use libc::{c_int, c_void};
use mylib::hash::{mix, spread};
use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, compiler_fence};

/// A thread's traces are in sets, by the depth of the stack. Few call sites share a depth.
const SETS: usize = 32;
const WAYS: usize = 7;
/// For [`Need::IfCheap`]: one unwinding is allowed for this many calls, and this many at first.
const CALLS_PER_UNWINDING: u32 = 2048;
const ADVANCE: u32 = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Always,
    IfCheap,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Trace {
    number: u32,
    length: u32,
    /// How many words above the base each return address lay, and its low half.
    offsets: [u16; FRAMES],
    addresses: [u32; FRAMES],
}

#[repr(C, align(64))]
struct Set {
    oldest: Cell<usize>,
    /// For each trace, the stack pointer in [`current`], or 0.
    bases: [Cell<usize>; WAYS],
    traces: [Cell<Trace>; WAYS],
}

struct Memory {
    /// In calls.
    debt: Cell<u32>,
    sets: [Set; SETS],
}

// SAFETY: only the thread that owns the table of the same index uses a memory.
unsafe impl Sync for Memory {}

/// Not thread-local, which would take room on every thread's stack, with or without a profile.
// SAFETY: zeros are valid for each field.
static MEMORIES: Zeros<[Memory; THREADS]> = unsafe { Zeros::new() };

pub fn prepare() {
    MEMORIES.get();
}

#[inline(always)]
fn memory_of(subject: Subject) -> Option<&'static Memory> {
    MEMORIES.get()?.get(subject.table?)
}

mylib::per_thread!(unsafe fn is_unwinding() -> Cell<bool>);

/// Set once the unwinder has used its mutex, which it does after a JIT compiler has registered code.
/// It then also allocates, so unwinding from inside a lock call could deadlock.
static UNWINDER_LOCKS: AtomicBool = AtomicBool::new(false);

type Step = extern "C" fn(context: *mut c_void, walk: &mut Walk) -> c_int;
const CONTINUE: c_int = 0;
const STOP: c_int = 5;

unsafe extern "C" {
    fn _Unwind_Backtrace(step: Step, walk: &mut Walk) -> c_int;
    fn _Unwind_GetIP(context: *mut c_void) -> usize;
    fn _Unwind_GetCFA(context: *mut c_void) -> usize;
}

/// The number of the calling thread's stack, or 0. It must be asked for before each lock is taken.
#[inline(always)]
pub fn current(subject: Subject, need: Need) -> u32 {
    let base = stack_pointer();
    if let Some(memory) = memory_of(subject) {
        memory.debt.set(memory.debt.get().saturating_sub(1));
        let set = memory.set(base);
        for (known, trace) in set.bases.iter().zip(&set.traces) {
            // SAFETY: a trace changes only while its base is 0.
            let trace = unsafe { &*trace.as_ptr() };
            if known.get() == base && trace.is_above(base) {
                return trace.number;
            }
        }
    }
    unwind(subject.lock, need, base)
}

/// The address of a local would not do: the compiler takes any read through it to be of that local.
#[inline(always)]
fn stack_pointer() -> usize {
    let pointer;
    // SAFETY: this only reads a register.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, rsp", out(reg) pointer, options(nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mov {}, sp", out(reg) pointer, options(nostack, preserves_flags));
    }
    pointer
}

#[cold]
#[inline(never)]
fn unwind(lock: usize, need: Need, base: usize) -> u32 {
    let Some(subject) = Subject::of(lock) else {
        return 0;
    };
    if UNWINDER.contains(subject.lock) {
        UNWINDER_LOCKS.store(true, Relaxed);
    }
    let memory = memory_of(subject);
    let is_allowed = need == Need::Always || memory.is_some_and(Memory::borrow);
    // A signal handler, or the unwinder itself, may take a lock in the middle of this.
    if !is_allowed || UNWINDER_LOCKS.load(Relaxed) || is_unwinding().replace(true) {
        return 0;
    }
    let mut walk = Walk {
        base,
        ..Walk::default()
    };
    mylib::sys::keeping_errno(|| {
        // SAFETY: `step` has the signature that the unwinder expects.
        unsafe { _Unwind_Backtrace(step, &mut walk) };
        walk.trace.number = number(subject.profile, &walk.addresses, need);
    });
    if let Some(memory) = memory.filter(|_| walk.base != 0 && walk.trace.number != 0) {
        memory.set(base).remember(base, walk.trace);
    }
    is_unwinding().set(false);
    walk.trace.number
}

/// Enters the stack in the profile. Those that are needed look further for room.
fn number(profile: &Profile, addresses: &[usize; FRAMES], need: Need) -> u32 {
    let places = addresses.map(|address| modules::place(profile, address));
    let id = places.into_iter().fold(0, mix) | 1;
    let fill = |stack: &Stack| {
        (stack.frames.iter().zip(places)).for_each(|(frame, place)| frame.store(place, Relaxed));
    };
    let probes = if need == Need::Always { 256 } else { 4 };
    find_or_claim(&profile.stacks, |stack| &stack.id, id, probes, fill)
        .map_or(0, |index| index as u32 + 1)
}

impl Memory {
    #[inline(always)]
    fn set(&self, base: usize) -> &Set {
        &self.sets[spread(base as u64, SETS)]
    }

    fn borrow(&self) -> bool {
        let can = self.debt.get() < ADVANCE * CALLS_PER_UNWINDING;
        self.debt
            .set(self.debt.get() + u32::from(can) * CALLS_PER_UNWINDING);
        can
    }
}

impl Set {
    /// The fences are for a signal handler that looks meanwhile.
    fn remember(&self, base: usize, trace: Trace) {
        let way = self.oldest.replace((self.oldest.get() + 1) % WAYS);
        self.bases[way].set(0);
        compiler_fence(SeqCst);
        self.traces[way].set(trace);
        compiler_fence(SeqCst);
        self.bases[way].set(base);
    }
}

impl Trace {
    #[inline(always)]
    fn is_above(&self, base: usize) -> bool {
        for index in 0..FRAMES.min(self.length as usize) {
            let slot = base + usize::from(self.offsets[index]) * size_of::<usize>();
            // SAFETY: the frames below this one have matched, so it lies where it did before.
            if unsafe { (slot as *const usize).read_volatile() } as u32 != self.addresses[index] {
                return false;
            }
        }
        true
    }
}

#[derive(Default)]
#[repr(C)]
struct Walk {
    /// 0 if this stack cannot be recognised.
    base: usize,
    trace: Trace,
    /// The return addresses outside this library, innermost first, and then zeros.
    addresses: [usize; FRAMES],
}

extern "C" fn step(context: *mut c_void, walk: &mut Walk) -> c_int {
    // SAFETY: the unwinder passes a valid context.
    let (address, top_of_callee) = unsafe { (_Unwind_GetIP(context), _Unwind_GetCFA(context)) };
    if address == 0 {
        return STOP;
    }
    if PRELOAD.contains(address) {
        return CONTINUE;
    }
    // This is where a call pushes its return address. Where it is not, each wait has to unwind. So
    // it does if the frame is far away, and may be on another stack.
    let slot = top_of_callee.wrapping_sub(size_of::<usize>());
    let offset = u16::try_from(slot.wrapping_sub(walk.base) / size_of::<usize>());
    // SAFETY: the slot is inside a live frame of this thread.
    if offset.is_err() || unsafe { (slot as *const usize).read_volatile() } != address {
        walk.base = 0;
    }
    let index = walk.trace.length as usize;
    walk.addresses[index] = address;
    walk.trace.offsets[index] = offset.unwrap_or(0);
    walk.trace.addresses[index] = address as u32;
    walk.trace.length += 1;
    if index + 1 == FRAMES { STOP } else { CONTINUE }
}
