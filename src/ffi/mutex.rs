//! `mylib_mutex_*`.

use super::arguments::{Storage, init, non_null, object, timed, tried};
use crate::lock::RawMutex;
use libc::{CLOCK_REALTIME, c_int, clockid_t, timespec};

/// The fastest general lock. It is not recursive.
///
/// A running thread may overtake one that is waiting, but a waiter that has been passed over for a
/// millisecond gets the next turn.
#[repr(C)]
pub struct mylib_mutex_t {
    opaque: [u64; 4],
}

impl Storage for mylib_mutex_t {
    type Object = RawMutex;
}

/// Makes `l` an unlocked mutex, whatever it held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_init(l: *mut mylib_mutex_t) {
    // SAFETY: the contract of the C API.
    unsafe { init("mylib_mutex_init", "lock", l) }
}

/// Does nothing: the lock holds no resources.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_destroy(l: *mut mylib_mutex_t) {
    non_null("mylib_mutex_destroy", "lock", l);
}

/// Takes the mutex.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_lock(l: *mut mylib_mutex_t) {
    // SAFETY: the contract of the C API.
    unsafe { object("mylib_mutex_lock", "lock", l) }.lock();
}

/// Releases the mutex.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_unlock(l: *mut mylib_mutex_t) {
    // SAFETY: the contract of the C API.
    unsafe { object("mylib_mutex_unlock", "lock", l) }.unlock();
}

/// Takes the mutex if it is free. Returns 0 or EBUSY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_trylock(l: *mut mylib_mutex_t) -> c_int {
    // SAFETY: the contract of the C API.
    tried(unsafe { object("mylib_mutex_trylock", "lock", l) }.try_lock())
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
unsafe fn lock_by(
    function: &str,
    l: *mut mylib_mutex_t,
    clock: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        let lock = object(function, "lock", l);
        timed(
            function,
            clock,
            deadline,
            || lock.try_lock(),
            |deadline| lock.lock_until(deadline),
        )
    }
}
