//! The call stack of a thread that is about to wait.
//!
//! Unwinding takes microseconds, longer than many waits. So a thread remembers its latest stacks
//! with the addresses at which their return addresses lay, and recognises one by looking there.

use super::layout::{FRAMES, THREADS};
use super::modules::Extent;
use libc::{c_int, c_void};
use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// Return addresses outside this library, innermost first, and then zeros.
pub type Stack = [usize; FRAMES];

/// Enough for the places at which one thread commonly waits, and few enough to search.
const REMEMBERED: usize = 16;

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Trace {
    /// The address of a local of [`current`], or 0 if this trace cannot be recognised.
    base: usize,
    frames: Stack,
    /// How far above `base` each return address lay.
    offsets: [u32; FRAMES],
}

struct Memory {
    oldest: Cell<usize>,
    traces: [Cell<Trace>; REMEMBERED],
}

// SAFETY: only the thread that owns the table of the same index uses a memory.
unsafe impl Sync for Memory {}

/// Not thread-local, which would take room on every thread's stack, with or without a profile.
// SAFETY: zeros are valid for each field.
static MEMORIES: [Memory; THREADS] = unsafe { std::mem::zeroed() };

mylib::per_thread!(unsafe fn is_unwinding() -> Cell<bool>);

static PRELOAD: Extent = Extent::unknown();
static UNWINDER: Extent = Extent::unknown();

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

/// Must see each lock before it is first waited for or held.
pub fn note_lock(lock: usize) {
    if UNWINDER.contains(lock) {
        UNWINDER_LOCKS.store(true, Relaxed);
    }
}

/// Runs once, after the modules have been prepared.
pub fn prepare() {
    PRELOAD.find(prepare as *const () as usize);
    UNWINDER.find(_Unwind_Backtrace as *const () as usize);
}

/// The stack of the calling thread, which owns the table at `table_index`. One without has to unwind.
#[inline(never)]
pub fn current(table_index: Option<usize>) -> Stack {
    let memory = table_index.map(|index| &MEMORIES[index]);
    let mut walk = Walk::default();
    let base = (&raw const walk).addr();
    let mut traces = memory
        .iter()
        .flat_map(|memory| &memory.traces)
        .map(Cell::get);
    if let Some(trace) = traces.find(|trace| trace.base == base && trace.is_on_stack()) {
        return trace.frames;
    }
    // A signal handler, or the unwinder itself, may wait for a lock in the middle of this.
    if UNWINDER_LOCKS.load(Relaxed) || is_unwinding().replace(true) {
        return Stack::default();
    }
    walk.trace.base = base;
    // SAFETY: `step` has the signature that the unwinder expects.
    mylib::sys::keeping_errno(|| unsafe { _Unwind_Backtrace(step, &mut walk) });
    if let Some(Memory { oldest, traces }) = memory {
        traces[oldest.replace((oldest.get() + 1) % REMEMBERED)].set(walk.trace);
    }
    is_unwinding().set(false);
    walk.trace.frames
}

impl Trace {
    fn is_on_stack(&self) -> bool {
        let frames = self.frames.iter().zip(self.offsets);
        frames
            .take_while(|&(&frame, _)| frame != 0)
            .all(|(&frame, offset)| {
                // SAFETY: the frames below this one have matched, so it lies where it did before.
                unsafe { ((self.base + offset as usize) as *const usize).read_volatile() == frame }
            })
    }
}

#[derive(Default)]
#[repr(C)]
struct Walk {
    trace: Trace,
    length: usize,
}

extern "C" fn step(context: *mut c_void, walk: &mut Walk) -> c_int {
    /// Frames further up than this may be on another stack, such as that of a signal handler.
    const NEARBY: usize = 1 << 16;

    // SAFETY: the unwinder passes a valid context.
    let (frame, top_of_callee) = unsafe { (_Unwind_GetIP(context), _Unwind_GetCFA(context)) };
    if frame == 0 {
        return STOP;
    }
    if PRELOAD.contains(frame) {
        return CONTINUE;
    }
    // This is where a call pushes its return address. Where it is not, each wait has to unwind.
    let slot = top_of_callee.wrapping_sub(size_of::<usize>());
    let offset = slot.wrapping_sub(walk.trace.base);
    // SAFETY: the slot is inside a live frame of this thread.
    if offset >= NEARBY || unsafe { (slot as *const usize).read_volatile() } != frame {
        walk.trace.base = 0;
    }
    walk.trace.frames[walk.length] = frame;
    walk.trace.offsets[walk.length] = offset as u32;
    walk.length += 1;
    if walk.length == FRAMES {
        STOP
    } else {
        CONTINUE
    }
}
