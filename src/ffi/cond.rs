//! `mylib_cond_*`.

use super::arguments::{Storage, init, object, timed};
use super::mutex::mylib_mutex_t;
use crate::lock::{RawCondvar, RawMutex};
use crate::sys::Deadline;
use libc::{CLOCK_REALTIME, c_int, clockid_t, timespec};

/// A condition variable. It loses no signal and has no spurious wake-ups, but another thread may
/// take the mutex first, so test the condition in a loop.
#[repr(C)]
pub struct mylib_cond_t {
    opaque: [u64; 4],
}

impl Storage for mylib_cond_t {
    type Object = RawCondvar;
}

/// Makes `c` a condition variable with no waiters, whatever it held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_init(c: *mut mylib_cond_t) {
    // SAFETY: the contract of the C API.
    unsafe { init("mylib_cond_init", "condition", c) }
}

/// Waits for threads that have timed out to finish with `c`. The memory may then be freed, as it
/// may straight after a broadcast.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_destroy(c: *mut mylib_cond_t) {
    // SAFETY: the contract of the C API.
    unsafe { object("mylib_cond_destroy", "condition", c) }.drain();
}

/// Releases `m`, which the caller holds, waits for a signal, and takes `m` again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_wait(c: *mut mylib_cond_t, m: *mut mylib_mutex_t) {
    // SAFETY: the contract of the C API.
    let (cond, mutex) = unsafe {
        (
            object("mylib_cond_wait", "condition", c),
            object("mylib_cond_wait", "mutex", m),
        )
    };
    wait(cond, mutex, None);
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
    unsafe { object("mylib_cond_signal", "condition", c) }.signal();
}

/// Wakes every waiting thread. The caller need not hold the mutex.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_cond_broadcast(c: *mut mylib_cond_t) {
    // SAFETY: the contract of the C API.
    unsafe { object("mylib_cond_broadcast", "condition", c) }.broadcast();
}

/// The timed waits.
unsafe fn wait_by(
    function: &str,
    c: *mut mylib_cond_t,
    m: *mut mylib_mutex_t,
    clock: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        let (cond, mutex) = (
            object(function, "condition", c),
            object(function, "mutex", m),
        );
        timed(
            function,
            clock,
            deadline,
            || false,
            |deadline| wait(cond, mutex, deadline),
        )
    }
}

fn wait(cond: &RawCondvar, mutex: &RawMutex, deadline: Option<&Deadline>) -> bool {
    let was_signalled = cond.wait_until(deadline, || mutex.unlock());
    mutex.lock();
    was_signalled
}
