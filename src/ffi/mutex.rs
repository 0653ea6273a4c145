//! `mylib_mutex_*`.

use super::arguments::{Storage, destroy, enter, init, timed_lock, tried};
use crate::lock::RawMutex;
use crate::observe::{Access::Exclusive, Call, Holder, Observable};
use crate::sys::Time;
use crate::sys::atomic::AtomicU32;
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
    type Object = Mutex;
}

/// What a `mylib_mutex_t` holds. The holder is at the same offset as in a `pthread_mutex_t`.
#[doc(hidden)]
#[repr(C)]
pub struct Mutex {
    raw: RawMutex,
    holder: AtomicU32,
    is_used: AtomicU32,
}

impl Mutex {
    #[inline(always)]
    pub(super) fn lock(&self, call: Call) {
        call.marks_as_used(&self.is_used);
        let holder = Holder(&self.holder);
        call.locks(
            Exclusive,
            || holder.set_if(self.raw.try_lock()),
            #[inline(always)]
            || holder.take(|| self.raw.lock_at_once(), || self.raw.lock()),
        );
    }

    /// The first part of a release. The result's `unlock` is the rest.
    #[inline(always)]
    pub(super) fn give_up(&self, call: Call) -> &RawMutex {
        call.releases(|| Exclusive, || Some(self.raw.is_locked()));
        Holder(&self.holder).clear();
        &self.raw
    }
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
    unsafe { enter!("mylib_mutex_lock", l, |call, lock| lock.lock(call)) }
}

/// Releases the mutex.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_unlock(l: *mut mylib_mutex_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mutex_unlock", l, |call, lock| {
            lock.give_up(call).unlock()
        })
    }
}

/// Takes the mutex if it is free. Returns 0 or EBUSY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mutex_trylock(l: *mut mylib_mutex_t) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mutex_trylock", l, |call, lock| {
            call.marks_as_used(&lock.is_used);
            let is_taken = Holder(&lock.holder).set_if(lock.raw.try_lock());
            tried(call.tried(Exclusive, is_taken))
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
            call.marks_as_used(&lock.is_used);
            let holder = Holder(&lock.holder);
            timed_lock(
                call,
                Exclusive,
                clock,
                deadline,
                || holder.set_if(lock.raw.try_lock()),
                |deadline| holder.set_if(lock.raw.lock_until(deadline)),
            )
        })
    }
}
