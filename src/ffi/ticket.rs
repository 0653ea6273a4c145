//! `mylib_ticket_*`.

use super::arguments::{Storage, destroy, enter, init, tried};
use crate::lock::RawTicketLock;
use crate::observe::{Access::Exclusive, Observable};
use libc::c_int;

/// The ticket lock, which serves strictly in order of arrival.
#[repr(C, align(8))]
pub struct mylib_ticket_t {
    opaque: [u64; 4],
}

impl Observable for mylib_ticket_t {
    const WHAT: &'static str = "lock";
}

impl Storage for mylib_ticket_t {
    type Object = RawTicketLock;
}

/// Makes `l` an unlocked ticket lock, whatever it held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_ticket_init(l: *mut mylib_ticket_t) {
    // SAFETY: the contract of the C API.
    unsafe { init("mylib_ticket_init", l) }
}

/// Does nothing: the lock holds no resources.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_ticket_destroy(l: *mut mylib_ticket_t) {
    destroy("mylib_ticket_destroy", l);
}

/// Takes the lock, after every thread that asked earlier.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_ticket_lock(l: *mut mylib_ticket_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_ticket_lock", l, |call, lock| {
            call.locks(Exclusive, || lock.try_lock(), || lock.lock());
        })
    }
}

/// Releases the lock, which must be held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_ticket_unlock(l: *mut mylib_ticket_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_ticket_unlock", l, |call, lock| {
            call.releases(|| Exclusive, || Some(lock.is_locked()));
            lock.unlock();
        })
    }
}

/// Takes the lock if it is free. Returns 0, or EBUSY with nothing changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_ticket_trylock(l: *mut mylib_ticket_t) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_ticket_trylock", l, |call, lock| {
            tried(call.tried(Exclusive, lock.try_lock()))
        })
    }
}
