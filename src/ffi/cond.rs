//! `mylib_cond_*`.

use super::arguments::{Storage, enter, init, non_null, object, timed};
use super::mutex::mylib_mutex_t;
use crate::lock::RawCondvar;
use crate::observe::{Call, Observable};
use crate::sys::{Deadline, Time};
use libc::{CLOCK_REALTIME, c_int, clockid_t, timespec};

/// The key of the edge from a signal to the thread that it wakes.
const SIGNAL: u64 = 0;

/// A condition variable. It loses no signal and has no spurious wake-ups, but another thread may
/// take the mutex first, so test the condition in a loop.
#[repr(C, align(8))]
pub struct mylib_cond_t {
    opaque: [u64; 4],
}

impl Observable for mylib_cond_t {
    const WHAT: &'static str = "condition";
}

impl Storage for mylib_cond_t {
    type Object = RawCondvar;
}

/// Makes `c` a condition variable with no waiters, whatever it held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_init(c: *mut mylib_cond_t) {
    // SAFETY: the contract of the C API.
    unsafe { init("mylib_cond_init", c) }
}

/// Waits for threads that have timed out to finish with `c`. The memory may then be freed, as it
/// may straight after a broadcast.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_destroy(c: *mut mylib_cond_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_cond_destroy", c, |call, cond| {
            cond.drain();
            call.forget(size_of::<mylib_cond_t>());
        })
    }
}

/// Releases `m`, which the caller holds, waits for a signal, and takes `m` again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_wait(c: *mut mylib_cond_t, m: *mut mylib_mutex_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_cond_wait", c, |call, cond| {
            non_null(call.function(), "mutex", m);
            wait(call, cond, m, None);
        })
    }
}

/// Like `mylib_cond_wait`, until `deadline` on CLOCK_REALTIME. Returns 0, ETIMEDOUT or EINVAL, with
/// `m` held in each case.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_timedwait(
    c: *mut mylib_cond_t,
    m: *mut mylib_mutex_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe { wait_by("mylib_cond_timedwait", c, m, CLOCK_REALTIME, deadline) }
}

/// Like `mylib_cond_timedwait`, on the given clock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_clockwait(
    c: *mut mylib_cond_t,
    m: *mut mylib_mutex_t,
    clock_id: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe { wait_by("mylib_cond_clockwait", c, m, clock_id, deadline) }
}

/// Wakes the thread that has waited longest, if any. The caller need not hold the mutex.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_signal(c: *mut mylib_cond_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_cond_signal", c, |call, cond| {
            call.publishes(SIGNAL);
            cond.signal();
        })
    }
}

/// Wakes every waiting thread. The caller need not hold the mutex.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_broadcast(c: *mut mylib_cond_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_cond_broadcast", c, |call, cond| {
            call.publishes(SIGNAL);
            cond.broadcast();
        })
    }
}

/// The timed waits.
pub(super) unsafe fn wait_by(
    function: &'static str,
    c: *mut mylib_cond_t,
    m: *mut mylib_mutex_t,
    clock: clockid_t,
    deadline: *const impl Time,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!(function, c, |call, cond| {
            non_null(call.function(), "mutex", m);
            timed(
                call.function(),
                clock,
                deadline,
                || false,
                |deadline| wait(call, cond, m, deadline),
            )
        })
    }
}

/// # Safety
/// The contract of the C API, and `m` is not null.
#[inline(always)]
unsafe fn wait(
    call: Call,
    cond: &RawCondvar,
    m: *mut mylib_mutex_t,
    deadline: Option<&Deadline>,
) -> bool {
    // SAFETY: the caller's promise.
    let (on_mutex, mutex) = (call.on(m), unsafe { object(m) });
    let raw = mutex.give_up(on_mutex);
    call.awaits_signal(deadline.is_some());
    let was_signalled = cond.wait_returning_to(Some(raw), deadline, || raw.unlock());
    call.resumes();
    if was_signalled {
        call.learnt(SIGNAL);
    }
    mutex.lock(on_mutex);
    was_signalled
}
