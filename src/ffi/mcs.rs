//! `mylib_mcs_*`.

use super::arguments::{Storage, destroy, enter, init, object, tried};
use crate::lock::{McsNode, RawMcsLock};
use crate::observe::Access::{Exclusive, Node};
use crate::observe::Observable;
use libc::c_int;

/// The MCS queue lock, which serves strictly in order of arrival. Each waiter spins on its own node.
#[repr(C, align(8))]
pub struct mylib_mcs_t {
    opaque: [u64; 4],
}

impl Observable for mylib_mcs_t {
    const WHAT: &'static str = "lock";
}

impl Storage for mylib_mcs_t {
    type Object = RawMcsLock;
}

/// A place in an MCS lock's queue. It needs no initial value. It must stay where it is, and serve
/// no other lock, from the call that locks until the call that unlocks has returned.
#[repr(C, align(8))]
pub struct mylib_mcs_node_t {
    opaque: [u64; 4],
}

impl Observable for mylib_mcs_node_t {
    const WHAT: &'static str = "node";
}

impl Storage for mylib_mcs_node_t {
    type Object = McsNode;
}

/// Makes `l` an unlocked MCS lock, whatever it held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_init(l: *mut mylib_mcs_t) {
    // SAFETY: the contract of the C API.
    unsafe { init("mylib_mcs_init", l) }
}

/// Does nothing: the lock holds no resources.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_destroy(l: *mut mylib_mcs_t) {
    destroy("mylib_mcs_destroy", l);
}

/// Takes the lock, after every thread that asked earlier.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_lock(l: *mut mylib_mcs_t, node: *mut mylib_mcs_node_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mcs_lock", l, |call, lock| {
            call.on(node);
            call.locks(
                Node(node.addr()),
                || lock.try_lock(object(node)),
                || lock.lock(object(node)),
            );
        })
    }
}

/// Releases the lock, which must be held through `node`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_unlock(l: *mut mylib_mcs_t, node: *mut mylib_mcs_node_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mcs_unlock", l, |call, lock| {
            call.on(node);
            call.releases(|| Node(node.addr()), || Some(lock.is_locked()));
            lock.unlock(object(node));
        })
    }
}

/// Takes the lock if it is free. Returns 0, or EBUSY with nothing changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_trylock(
    l: *mut mylib_mcs_t,
    node: *mut mylib_mcs_node_t,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mcs_trylock", l, |call, lock| {
            call.on(node);
            tried(call.tried(Node(node.addr()), lock.try_lock(object(node))))
        })
    }
}

/// Like `mylib_mcs_lock`, for a caller that has nowhere to keep a node. It costs a little more when
/// it has to wait. Callers of both kinds can share one lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_lock_without_node(l: *mut mylib_mcs_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mcs_lock_without_node", l, |call, lock| {
            call.locks(
                Exclusive,
                || lock.try_lock_without_node(),
                || lock.lock_without_node(),
            );
        })
    }
}

/// Releases the lock, which must have been taken without a node.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_unlock_without_node(l: *mut mylib_mcs_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mcs_unlock_without_node", l, |call, lock| {
            call.releases(|| Exclusive, || Some(lock.is_locked()));
            lock.unlock_without_node();
        })
    }
}

/// Takes the lock, without a node, if it is free. Returns 0, or EBUSY with nothing changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_mcs_trylock_without_node(l: *mut mylib_mcs_t) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_mcs_trylock_without_node", l, |call, lock| {
            tried(call.tried(Exclusive, lock.try_lock_without_node()))
        })
    }
}
