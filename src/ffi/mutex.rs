//! `mylib_mutex_*`.

use super::arguments::{Storage, destroy, enter, init, timed, tried};
use crate::lock::RawMutex;
use crate::observe::{Access::Exclusive, Observable};
use crate::sys::Time;
use libc::{CLOCK_REALTIME, c_int, clockid_t, timespec};

/// The fastest general lock. It is not recursive.
///
/// A running thread may overtake one that is waiting, but a waiter that has been passed over for a
/// millisecond gets the next turn.
#[repr(C, align(8))]
pub struct mylib_mutex_t {
    opaque: [u64; 4],
}

impl Observable for mylib_mutex_t {
    const WHAT: &'static str = "lock";
}

impl Storage for mylib_mutex_t {
    type Object = RawMutex;
}

/// Makes `l` an unlocked mutex, whatever it held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_init(l: *mut mylib_mutex_t) {
    // SAFETY: the contract of the C API.
    unsafe { init("mylib_mutex_init", l) }
}

/// Does nothing: the lock holds no resources.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_destroy(l: *mut mylib_mutex_t) {
    destroy("mylib_mutex_destroy", l);
}

/// Takes the mutex.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_lock(l: *mut mylib_mutex_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mutex_lock", l, |call, lock| {
            call.asks(Exclusive);
            lock.lock();
            call.took(Exclusive);
        })
    }
}

/// Releases the mutex.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_unlock(l: *mut mylib_mutex_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mutex_unlock", l, |call, lock| {
            call.releases(|| Exclusive, || Some(lock.is_locked()));
            lock.unlock();
        })
    }
}

/// Takes the mutex if it is free. Returns 0 or EBUSY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_trylock(l: *mut mylib_mutex_t) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mutex_trylock", l, |call, lock| {
            tried(call.tried(Exclusive, lock.try_lock()))
        })
    }
}

/// Takes the mutex by `deadline` on CLOCK_REALTIME. Returns 0, ETIMEDOUT or EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_timedlock(
    l: *mut mylib_mutex_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe { lock_by("mylib_mutex_timedlock", l, CLOCK_REALTIME, deadline) }
}

/// Takes the mutex by `deadline` on the given clock. Returns 0, ETIMEDOUT or EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_clocklock(
    l: *mut mylib_mutex_t,
    clock_id: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe { lock_by("mylib_mutex_clocklock", l, clock_id, deadline) }
}

/// The timed locks.
pub(super) unsafe fn lock_by(
    function: &'static str,
    l: *mut mylib_mutex_t,
    clock: clockid_t,
    deadline: *const impl Time,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!(function, l, |call, lock| {
            call.asks_for_a_while(Exclusive);
            let result = timed(
                call.function(),
                clock,
                deadline,
                || lock.try_lock(),
                |deadline| lock.lock_until(deadline),
            );
            call.tried(Exclusive, result == 0);
            result
        })
    }
}
