//! The call stack of a thread that is in a lock call.
//!
//! Unwinding takes microseconds, longer than most waits. So a thread remembers its stacks with the
//! addresses at which their return addresses lay, and recognises one by looking there.

use super::layout::{FRAMES, Stack, THREADS};
use super::subject::Subject;
use super::table::STACKS;
use super::zeros::Zeros;
use super::{modules, source, walk};
use mylib::hash::{mix, spread};
use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, compiler_fence};

/// A thread's traces are in sets, by the depth of the stack. Few call sites share a depth.
const SETS: usize = 32;
const WAYS: usize = 7;
/// [`Need::IfCheap`] is rate-limited by a leaky bucket: one unwinding for this many calls, after a
/// burst of [`BURST`].
const CALLS_PER_UNWINDING: u32 = 2048;
const BURST: u32 = 1024;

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

/// The stacks that a thread remembers.
pub struct Cache {
    /// The level of the rate limit's bucket. Each unwinding raises it, and each call lowers it by 1.
    bucket: Cell<u32>,
    /// The value of [`UNLOADS`] for which the traces hold.
    unloads: Cell<u32>,
    sets: [Set; SETS],
}

// SAFETY: only the thread that has the record of the same index uses a cache.
unsafe impl Sync for Cache {}

/// Counts the calls of `dlclose`, after which an address may belong to another library.
static UNLOADS: AtomicU32 = AtomicU32::new(0);

pub fn note_unload() {
    UNLOADS.fetch_add(1, Relaxed);
}

/// The caches of the threads that start in a sandbox, where they cannot map their own.
// SAFETY: zeros are valid for each field of a cache.
static IN_RESERVE: Zeros<[Cache; 256]> = unsafe { Zeros::new() };

pub fn map_reserve() {
    IN_RESERVE.get();
}

/// The cache that goes with a thread's record. It is not thread-local, which would take room on
/// every thread's stack, with or without a profile.
pub fn cache(index: usize) -> Option<&'static Cache> {
    // SAFETY: zeros are valid for each field of a cache, and for a `Zeros`.
    static EACH: Zeros<[Zeros<Cache>; THREADS]> = unsafe { Zeros::new() };
    match source::is_sandboxed() {
        true => IN_RESERVE.get()?.get(index),
        false => EACH.get()?.get(index)?.get(),
    }
}

mylib::per_thread!(unsafe fn is_unwinding() -> Cell<bool>);

/// The number of the calling thread's stack, or 0. It must be asked for before each lock is taken.
#[inline(always)]
pub fn current(subject: Subject, need: Need) -> u32 {
    let base = stack_pointer();
    if let Some(cache) = subject.state.stacks.get()
        && cache.unloads.get() == UNLOADS.load(Relaxed)
    {
        cache.bucket.set(cache.bucket.get().saturating_sub(1));
        let set = cache.set(base);
        for (known, trace) in set.bases.iter().zip(&set.traces) {
            // SAFETY: a trace changes only while its base is 0.
            let trace = unsafe { &*trace.as_ptr() };
            if known.get() == base && trace.is_above(base) {
                return trace.number;
            }
        }
    }
    unwind(need, base)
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
fn unwind(need: Need, base: usize) -> u32 {
    let cache = Subject::of(0).and_then(|subject| subject.state.stacks.get());
    // A signal handler may take a lock in the middle of this.
    let is_nested = is_unwinding().replace(true);
    if is_nested {
        return 0;
    }
    cache.inspect(|cache| cache.refresh());
    let mut walk = Walk {
        base,
        ..Walk::default()
    };
    let may_unwind = need == Need::Always || cache.is_some_and(Cache::take_unwinding);
    if may_unwind {
        walk::callers(&mut |address, slot| walk.add(address, slot));
        walk.trace.number = number(&walk.addresses, need);
    }
    if let Some(cache) = cache.filter(|_| walk.base != 0 && walk.trace.number != 0) {
        cache.set(base).remember(base, walk.trace);
    }
    is_unwinding().set(false);
    walk.trace.number
}

/// Enters the stack in the profile. Those that are needed look further for room.
fn number(addresses: &[usize; FRAMES], need: Need) -> u32 {
    let places = addresses.map(modules::place);
    let id = places.into_iter().fold(0, mix) | 1;
    let fill = |stack: &Stack| {
        (stack.frames.iter().zip(places)).for_each(|(frame, place)| frame.store(place, Relaxed));
    };
    let probes = STACKS.probes(id, need == Need::Always);
    (STACKS.find_or_claim(probes, |stack| &stack.id, id, fill))
        .map_or(0, |(index, _)| index as u32 + 1)
}

impl Cache {
    /// Forgets the traces if a library has been unloaded since they were made.
    fn refresh(&self) {
        let unloads = UNLOADS.load(Relaxed);
        if self.unloads.get() != unloads {
            (self.sets.iter().flat_map(|set| &set.bases)).for_each(|base| base.set(0));
            compiler_fence(SeqCst);
            self.unloads.set(unloads);
            self.bucket.set(self.bucket.get() / 2);
        }
    }

    #[inline(always)]
    fn set(&self, base: usize) -> &Set {
        &self.sets[spread(base as u64, SETS)]
    }

    fn take_unwinding(&self) -> bool {
        let can = self.bucket.get() < BURST * CALLS_PER_UNWINDING;
        self.bucket
            .set(self.bucket.get() + u32::from(can) * CALLS_PER_UNWINDING);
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
struct Walk {
    /// 0 if this stack cannot be recognised.
    base: usize,
    trace: Trace,
    /// The return addresses outside this library, innermost first, and then zeros.
    addresses: [usize; FRAMES],
}

impl Walk {
    /// Adds a return address, which lies at `slot`. Returns whether there is room for more.
    fn add(&mut self, address: usize, slot: Option<usize>) -> bool {
        // Without a slot, each wait has to unwind. So it does if the frame is far away, and may be
        // on another stack.
        let words = slot.map(|slot| slot.wrapping_sub(self.base) / size_of::<usize>());
        let offset = words.and_then(|words| u16::try_from(words).ok());
        if offset.is_none() {
            self.base = 0;
        }
        let index = self.trace.length as usize;
        self.addresses[index] = address;
        self.trace.offsets[index] = offset.unwrap_or(0);
        self.trace.addresses[index] = address as u32;
        self.trace.length += 1;
        index + 1 < FRAMES
    }
}
