//! `mylib_list_*`.

use crate::lockfree::List;
use crate::observe::{self, Call, Observable};

/// A sorted set of 64-bit integers, as a lock-free linked list. Any thread may use it, with no
/// registration, and each call takes effect at one instant. Calls take time in proportion to its
/// length. They may call malloc and free, and abort the program if memory runs out.
pub struct mylib_list_t(List<i64>);

impl Observable for mylib_list_t {
    const WHAT: &'static str = "list";
}

/// Runs an operation on `key`, which comes after the changes to that key that it sees.
///
/// # Safety
/// The contract of the C API.
#[inline(always)]
unsafe fn operate(
    function: &'static str,
    l: *mut mylib_list_t,
    key: i64,
    operation: impl FnOnce(Call, &List<i64>, i64) -> bool,
) -> bool {
    observe::enter(
        function,
        l,
        #[inline(always)]
        move |call, l| {
            // SAFETY: the caller's promise.
            let result = operation(call, unsafe { &(*l).0 }, key);
            call.learnt(key as u64);
            result
        },
    )
}

/// Returns an empty list.
#[unsafe(no_mangle)]
pub extern "C" fn mylib_list_create() -> *mut mylib_list_t {
    Box::into_raw(Box::new(mylib_list_t(List::new())))
}

/// Frees the list and every node that it ever had. No thread may be using it. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_list_destroy(l: *mut mylib_list_t) {
    if !l.is_null() {
        observe::enter("mylib_list_destroy", l, |_, l| {
            // SAFETY: `mylib_list_create` made the box, and the caller gives it up.
            drop(unsafe { Box::from_raw(l) })
        });
    }
}

/// Adds `key`, which may be any value. Returns false if it was there already.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_list_insert(l: *mut mylib_list_t, key: i64) -> bool {
    // SAFETY: the contract of the C API.
    unsafe {
        operate("mylib_list_insert", l, key, |call, list, key| {
            call.publishes(key as u64);
            list.insert(key)
        })
    }
}

/// Removes `key`. Returns false if it was not there.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_list_remove(l: *mut mylib_list_t, key: i64) -> bool {
    // SAFETY: the contract of the C API.
    unsafe {
        operate("mylib_list_remove", l, key, |call, list, key| {
            call.publishes(key as u64);
            list.remove(&key)
        })
    }
}

/// Returns whether `key` is in the list.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_list_contains(l: *mut mylib_list_t, key: i64) -> bool {
    // SAFETY: the contract of the C API.
    unsafe {
        operate("mylib_list_contains", l, key, |_, list, key| {
            list.contains(&key)
        })
    }
}
