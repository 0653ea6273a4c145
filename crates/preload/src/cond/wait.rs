//! A wait on one of our conditions, in the steps that `cancel.c` takes. None can be cancelled.

use super::Cond;
use super::call::Call;
use crate::mutex::Mutex;
use crate::profile::{self, Access, Begun};
use libc::{ETIMEDOUT, c_int, clockid_t};
use mylib::lock::{RawCondvar, Waiter};
use mylib::sys::atomic::AtomicU32;
use mylib::sys::atomic::Ordering::Relaxed;
use mylib::sys::{self, Deadline, Waiting};
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::time::Duration;

/// A thread that only spins looks for a cancellation this often.
const SPELL: Duration = Duration::from_millis(1);

struct Wait<'a> {
    waiter: Waiter,
    cond: &'a Cond,
    mutex: &'a Mutex,
    deadline: Option<Deadline>,
    clock: clockid_t,
    has_been_awake: Cell<bool>,
    begun: Cell<Begun>,
}

// The room in C's `struct wait`.
const _: () = assert!(crate::fits::<Wait, [u64; 32]>());

#[repr(C)]
enum Step {
    Signalled,
    LookAgain,
    Sleep,
}

#[repr(C)]
struct Sleep<'a> {
    word: &'a AtomicU32,
    expected: u32,
    clock: clockid_t,
}

impl Wait<'_> {
    /// Leaves the queue. Returns false if a signal got there first.
    fn leave(&self) -> bool {
        // SAFETY: the waiter was queued there.
        unsafe { RawCondvar::leave(&self.cond.queue, &self.waiter) }
    }

    /// Ends a wait that must not use up a signal.
    #[cold]
    fn abandon(&self) {
        if !self.leave() {
            self.cond.queue.signal();
        }
        self.cond.go_outside();
    }
}

/// Queues the thread and lends out its mutex. Unless this gives an error, the `room` must stay where
/// it is until [`preload_wait_end`] or [`preload_wait_cancelled`].
#[unsafe(no_mangle)]
unsafe extern "C" fn preload_wait_begin<'a>(
    room: &mut MaybeUninit<Wait<'a>>,
    call: &Call<'a>,
) -> c_int {
    let timeout = call.timeout(call.cond.clock.load(Relaxed) as clockid_t);
    let deadline = match timeout.deadline() {
        Ok(deadline) => deadline,
        Err(error) => return error,
    };
    let returns_to = call.mutex.as_default();
    if let Some(mutex) = returns_to {
        call.cond.gathered_at.store(mutex.second_futex().0, Relaxed);
    }
    let wait = &*room.write(Wait {
        waiter: Waiter::returning_to(returns_to),
        cond: call.cond,
        mutex: call.mutex,
        deadline,
        clock: timeout.clock,
        has_been_awake: Cell::new(false),
        begun: Cell::default(),
    });
    wait.cond.go_inside();
    // SAFETY: the waiter is new, and on each way out it is signalled or leaves.
    unsafe { wait.cond.queue.enqueue(&wait.waiter) };
    let error = wait.mutex.lend();
    match error {
        0 => (wait.begun).set(profile::pause(
            wait.cond,
            Access::Condition,
            wait.deadline.is_some(),
        )),
        _ => wait.abandon(),
    }
    error
}

/// Waits awake for as long as that pays, and then says how to sleep.
#[unsafe(no_mangle)]
extern "C" fn preload_wait_step<'a>(wait: &'a Wait, sleep: &mut MaybeUninit<Sleep<'a>>) -> Step {
    let deadline = wait.deadline.as_ref();
    if sys::waiting() == Waiting::Spin && deadline.is_none_or(|end| end.remaining() > SPELL) {
        return match wait.waiter.wait_awake(Some(&Deadline::after(SPELL))) {
            true => Step::Signalled,
            false => Step::LookAgain,
        };
    }
    if !wait.has_been_awake.replace(true) && wait.waiter.wait_awake(deadline) {
        return Step::Signalled;
    }
    let Some((word, expected)) = wait.waiter.prepare_to_sleep() else {
        return Step::Signalled;
    };
    let clock = wait.clock;
    sleep.write(Sleep {
        word,
        expected,
        clock,
    });
    Step::Sleep
}

#[unsafe(no_mangle)]
extern "C" fn preload_wait_end(wait: &Wait, is_signalled: bool) -> c_int {
    let is_signalled = is_signalled || !wait.leave();
    wait.cond.go_outside();
    wait.begun.get().end();
    match wait.mutex.take_back() {
        0 if !is_signalled => ETIMEDOUT,
        result => result,
    }
}

/// Runs before the program's own clean-up handlers.
#[unsafe(no_mangle)]
extern "C" fn preload_wait_cancelled(wait: &Wait) {
    wait.abandon();
    wait.begun.get().end();
    wait.mutex.take_back();
}
