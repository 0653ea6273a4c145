//! `mylib_mcs_*`.

use super::arguments::{Storage, init, non_null, object, tried};
use crate::lock::{McsNode, RawMcsLock};
use libc::c_int;

/// The MCS queue lock, which serves strictly in order of arrival. Each waiter spins on its own node.
#[repr(C)]
pub struct mylib_mcs_t {
    opaque: [u64; 4],
}

impl Storage for mylib_mcs_t {
    type Object = RawMcsLock;
}

/// A place in an MCS lock's queue. It needs no initial value. It must stay where it is, and serve
/// no other lock, from the call that locks until the call that unlocks has returned.
#[repr(C)]
pub struct mylib_mcs_node_t {
    opaque: [u64; 4],
}

impl Storage for mylib_mcs_node_t {
    type Object = McsNode;
}

/// Makes `l` an unlocked MCS lock, whatever it held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_init(l: *mut mylib_mcs_t) {
    // SAFETY: the contract of the C API.
    unsafe { init("mylib_mcs_init", "lock", l) }
}

/// Does nothing: the lock holds no resources.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_destroy(l: *mut mylib_mcs_t) {
    non_null("mylib_mcs_destroy", "lock", l);
}

/// Takes the lock, after every thread that asked earlier.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_lock(l: *mut mylib_mcs_t, node: *mut mylib_mcs_node_t) {
    // SAFETY: the contract of the C API.
    unsafe { object("mylib_mcs_lock", "lock", l).lock(object("mylib_mcs_lock", "node", node)) }
}

/// Releases the lock, which must be held through `node`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_unlock(l: *mut mylib_mcs_t, node: *mut mylib_mcs_node_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        object("mylib_mcs_unlock", "lock", l).unlock(object("mylib_mcs_unlock", "node", node))
    }
}

/// Takes the lock if it is free. Returns 0, or EBUSY with nothing changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_trylock(
    l: *mut mylib_mcs_t,
    node: *mut mylib_mcs_node_t,
) -> c_int {
    // SAFETY: the contract of the C API.
    tried(unsafe {
        object("mylib_mcs_trylock", "lock", l).try_lock(object("mylib_mcs_trylock", "node", node))
    })
}
