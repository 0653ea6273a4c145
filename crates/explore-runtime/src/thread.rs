//! A thread's side of the scheduler: knowing who it is, taking steps, and ending.
//!
//! Cancellation, `pthread_exit` and C++ exceptions unwind through this library. So no value with a
//! destructor may be live while the program's code or a real function runs.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, compiler_fence};

use libc::{c_int, c_void};

use crate::board::{MAX_THREADS, Plan, kind};
use crate::record::{self, Stack};
use crate::scheduler::{self, Scheduler};
use crate::sys;
use crate::world::{Cancel, Id, Op, PASSED_ON, REQUESTED, SEATS, State, Wake};

/// It points to a flag that is set during a run, in a page that the kernel wipes in a forked child.
static IS_EXPLORING: AtomicPtr<AtomicBool> = AtomicPtr::new(std::ptr::null_mut());
static IS_TRACING: AtomicBool = AtomicBool::new(false);
/// Its value is 1 more than the thread's number, plus `MAX_THREADS` for each round of destructors
/// so far. Unlike a thread-local variable, it can be read without a call to `malloc`.
static KEY: AtomicU32 = AtomicU32::new(0);
/// glibc calls the destructors of keys in up to this many rounds.
const ROUNDS: usize = 4;

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, old: *mut c_int) -> c_int;
}

/// Does what runs can share.
pub fn prepare() {
    let mut key = 0;
    // SAFETY: the calls make a new key and a new page.
    unsafe {
        libc::pthread_key_create(&mut key, Some(at_end));
        let (access, flags) = (
            libc::PROT_READ | libc::PROT_WRITE,
            libc::MAP_PRIVATE | libc::MAP_ANON,
        );
        let page = libc::mmap(std::ptr::null_mut(), sys::PAGE, access, flags, -1, 0);
        assert!(page != libc::MAP_FAILED, "mylib: out of memory");
        libc::madvise(page, sys::PAGE, libc::MADV_WIPEONFORK);
        IS_EXPLORING.store(page.cast(), Relaxed);
    }
    KEY.store(key, Relaxed);
}

fn flag() -> Option<&'static AtomicBool> {
    // SAFETY: the page is never unmapped.
    unsafe { IS_EXPLORING.load(Relaxed).as_ref() }
}

pub fn start_exploring(plan: &Plan) {
    IS_TRACING.store(plan.traces, Relaxed);
    flag().inspect(|flag| flag.store(true, Relaxed));
}

pub fn is_exploring() -> bool {
    flag().is_some_and(|flag| flag.load(Relaxed))
}

/// Who makes a call.
#[derive(Clone, Copy)]
pub enum Caller {
    /// Nobody is exploring this process.
    Free,
    /// A thread that glibc started for itself, or one whose destructors have all run.
    Stranger,
    /// A signal handler that has interrupted the scheduler.
    Handler(Me),
    Thread(Me),
}

pub fn caller() -> Caller {
    if !is_exploring() {
        return Caller::Free;
    }
    // SAFETY: the key exists.
    let value = unsafe { libc::pthread_getspecific(KEY.load(Relaxed)) }.addr();
    match value.checked_sub(1).map(|it| Me(it % MAX_THREADS)) {
        None => Caller::Stranger,
        Some(me) if SEATS[me.0].is_inside.load(Relaxed) => Caller::Handler(me),
        Some(me) => Caller::Thread(me),
    }
}

/// The calling thread.
#[derive(Clone, Copy)]
pub struct Me(pub Id);

impl Me {
    /// Makes the calling thread the one with this number.
    pub fn introduce(self) {
        self.set_inside(true);
        set_key(self.0 + 1);
        scheduler::lock().world.threads[self.0].tid = sys::thread_id();
    }

    pub fn set_inside(self, is_inside: bool) {
        compiler_fence(SeqCst);
        SEATS[self.0].is_inside.store(is_inside, Relaxed);
        compiler_fence(SeqCst);
    }

    /// Uses the scheduler's state, without a scheduling point.
    pub fn with<T>(self, body: impl FnOnce(&mut Scheduler) -> T) -> T {
        self.set_inside(true);
        let result = body(&mut self.lock());
        self.set_inside(false);
        result
    }

    /// The time that a thread spends outside is real, and the clock has to show it.
    fn lock(self) -> sys::Guard<Scheduler> {
        let mut scheduler = scheduler::lock();
        let world = &mut scheduler.world;
        if world.threads[self.0].state == State::Outside {
            world.now = (world.now).max(sys::now().wrapping_sub(world.threads[self.0].lag));
        }
        scheduler
    }

    /// A scheduling point. Returns when the thread is to take the step, or to give it up.
    pub fn step(self, mut op: Op) -> Wake {
        if op.cancel == Cancel::Point && !is_cancellation_enabled() {
            op.cancel = Cancel::Never;
        }
        loop {
            let wake = self.take_turn(op, None);
            if op.cancel != Cancel::IfAsynchronous {
                return wake;
            }
            self.pass_on_cancellation();
            if wake != Wake::Cancelled {
                return wake;
            }
        }
    }

    pub fn take_turn(self, mut op: Op, registers: Option<(u64, usize)>) -> Wake {
        /// A thread that repeats its reads this often, and sees no change, seems to be spinning.
        const REREADS: u32 = 2;

        self.set_inside(true);
        let stack = traced_stack(op.site);
        let mut scheduler = self.lock();
        op.yields |= scheduler.world.threads[self.0].rereads >= REREADS;
        scheduler.arrive(self.0, op, stack, registers);
        if scheduler.current != Some(self.0) {
            drop(scheduler);
            scheduler::await_turn(self.0, op.is_interruptible && op.deadline.is_some());
            scheduler = scheduler::lock();
        }
        SEATS[self.0].turn.store(0, Relaxed);
        let wake = scheduler.world.threads[self.0].wake;
        drop(scheduler);
        self.set_inside(false);
        wake
    }

    /// Adds to the log's account of the step just taken.
    pub fn note(self, note: u8, value: impl FnOnce() -> i64) {
        if IS_TRACING.load(Relaxed) {
            let value = value();
            self.with(|scheduler| {
                if let Some(step) = scheduler.run().record.latest(self.0) {
                    (step.note, step.value) = (note, value);
                }
            });
        }
    }

    /// Tells glibc of a request to cancel this thread. If cancellation is asynchronous, it unwinds.
    pub fn pass_on_cancellation(self) {
        let state = &SEATS[self.0].cancellation;
        if state.load(Relaxed) == REQUESTED {
            state.store(PASSED_ON, Relaxed);
            crate::calls::cancel_self();
        }
    }

    /// Logs a step that needs no turn.
    pub fn log(self, scheduler: &mut Scheduler, kind: u8, stack: Stack) {
        let run = scheduler.run();
        if run.plan.logs {
            run.record.announce(self.0, &Op::new(kind, "", 0), stack);
            run.record.log(self.0, 0);
        }
    }
}

pub fn traced_stack(site: usize) -> Stack {
    match IS_TRACING.load(Relaxed) {
        true => record::stack(site),
        false => Stack::default(),
    }
}

fn is_cancellation_enabled() -> bool {
    const ENABLE: c_int = 0;
    const DISABLE: c_int = 1;
    let mut state = ENABLE;
    // SAFETY: the state is put back.
    unsafe {
        pthread_setcancelstate(DISABLE, &mut state);
        pthread_setcancelstate(state, std::ptr::null_mut());
    }
    state == ENABLE
}

fn set_key(value: usize) {
    // SAFETY: the key exists, and its value is only a number.
    unsafe { libc::pthread_setspecific(KEY.load(Relaxed), value as *const c_void) };
}

/// The key's destructor. It puts the end off until the last round, so that the program's own
/// destructors are scheduled too.
extern "C" fn at_end(value: *mut c_void) {
    if value.addr() <= (ROUNDS - 1) * MAX_THREADS {
        return set_key(value.addr() + MAX_THREADS);
    }
    if is_exploring() {
        let me = Me((value.addr() - 1) % MAX_THREADS);
        me.with(|scheduler| {
            me.log(scheduler, kind::END, Stack::default());
            scheduler.world.dequeue(me.0);
            scheduler.leave(me.0, State::Ended, true);
            scheduler.pass_turn();
        });
    }
}
