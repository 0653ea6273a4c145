//! A wait on one of our conditions, in the steps that `cancel.c` takes. A thread can be cancelled
//! between the steps and while it sleeps, but never inside a step.
//!
//! | Step | What it does | The thread afterwards |
//! |---|---|---|
//! | `preload_wait_begin` | Joins the queue, and then unlocks the mutex | Queued, and counted in `Cond::waiters` |
//! | `preload_wait_step` | Waits awake, or gives the futex to sleep on. It is repeated | Queued or signalled, and counted |
//! | `preload_wait_end` | Leaves the queue unless it was signalled, and locks the mutex | Done with the condition |
//! | `preload_wait_cancelled` | Likewise, but passes on any signal that it has received | Done with the condition |
//!
//! # One schedule
//!
//! 1. A and B each begin a wait, take a step, and sleep in `cancel.c`.
//! 2. T signals, which takes A out of the queue. At the same moment A is cancelled.
//! 3. A's clean-up fails to leave the queue, and so knows that it was signalled. It signals B.
//! 4. A stops being counted, locks the mutex, and goes on to the program's clean-up handlers.
//! 5. B's next step finds the signal. Its end stops counting it, locks the mutex, and returns 0.

use super::Cond;
use super::call::Call;
use crate::mutex::Mutex;
use crate::profile::{self, Access, OpenWait};
use libc::{ETIMEDOUT, c_int, clockid_t};
use mylib::lock::{RawCondvar, Waiter};
use mylib::sys::atomic::AtomicU32;
use mylib::sys::atomic::Ordering::Relaxed;
use mylib::sys::{self, Deadline, Waiting};
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::time::Duration;

/// Under `MYLIB_WAIT=spin`, a thread looks for a cancellation this often, which bounds how late
/// one acts.
const CANCEL_CHECK_INTERVAL: Duration = Duration::from_millis(1);

/// The waiter comes first, so that it lies within the cache line that `struct wait` is aligned to.
#[repr(C)]
struct Wait<'a> {
    waiter: Waiter,
    cond: &'a Cond,
    mutex: &'a Mutex,
    deadline: Option<Deadline>,
    clock: clockid_t,
    has_waited_awake: Cell<bool>,
    open_wait: Cell<OpenWait>,
}

// It is stored in C's `struct wait`.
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
        let has_left = self.leave();
        if !has_left {
            self.cond.queue.signal();
        }
        self.cond.remove_waiter();
    }
}

/// Queues the thread and unlocks its mutex. Unless this gives an error, the `storage` must stay where
/// it is until [`preload_wait_end`] or [`preload_wait_cancelled`].
#[unsafe(no_mangle)]
unsafe extern "C" fn preload_wait_begin<'a>(
    storage: &mut MaybeUninit<Wait<'a>>,
    call: &Call<'a>,
) -> c_int {
    let timeout = call.timeout(call.cond.clock.load(Relaxed) as clockid_t);
    let deadline = match timeout.deadline() {
        Ok(deadline) => deadline,
        Err(error) => return error,
    };
    let returns_to = call.cond.add_waiter(call.mutex.as_default());
    let wait = &*storage.write(Wait {
        waiter: Waiter::returning_to(returns_to),
        cond: call.cond,
        mutex: call.mutex,
        deadline,
        clock: timeout.clock,
        has_waited_awake: Cell::new(false),
        open_wait: Cell::default(),
    });
    // SAFETY: the waiter is new, and on each way out it is signalled or leaves.
    unsafe { wait.cond.queue.enqueue(&wait.waiter) };
    let error = wait.mutex.unlock_for_wait();
    match error {
        0 => (wait.open_wait).set(profile::begin_wait(
            wait.cond,
            Access::Condition,
            wait.deadline.is_some(),
        )),
        _ => wait.abandon(),
    }
    error
}

/// Waits awake for as long as the waiting policy allows, and then says how to sleep.
#[unsafe(no_mangle)]
extern "C" fn preload_wait_step<'a>(wait: &'a Wait, sleep: &mut MaybeUninit<Sleep<'a>>) -> Step {
    let deadline = wait.deadline.as_ref();
    if sys::waiting() == Waiting::Spin
        && deadline.is_none_or(|end| end.remaining() > CANCEL_CHECK_INTERVAL)
    {
        let next_check = Deadline::after(CANCEL_CHECK_INTERVAL);
        return match wait.waiter.wait_awake(Some(&next_check)) {
            true => Step::Signalled,
            false => Step::LookAgain,
        };
    }
    let is_first_time = !wait.has_waited_awake.replace(true);
    if is_first_time && wait.waiter.wait_awake(deadline) {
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
    // After a timeout, a signal that got there first still counts.
    let is_signalled = is_signalled || !wait.leave();
    wait.cond.remove_waiter();
    wait.open_wait.get().end();
    let result = wait.mutex.relock_after_wait();
    match result {
        0 if !is_signalled => ETIMEDOUT,
        result => result,
    }
}

/// Runs before the program's own clean-up handlers.
#[unsafe(no_mangle)]
extern "C" fn preload_wait_cancelled(wait: &Wait) {
    wait.abandon();
    wait.open_wait.get().end();
    wait.mutex.relock_after_wait();
}
