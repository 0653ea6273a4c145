//! `mylib_list_*`.

use super::arguments::non_null;
use crate::lockfree::List;

/// A sorted set of 64-bit integers, as a lock-free linked list. Any thread may use it, with no
/// registration, and each call takes effect at one instant. Calls take time in proportion to its
/// length. They may call malloc and free, and abort the program if memory runs out.
pub struct mylib_list_t(List<i64>);

/// # Safety
/// The contract of the C API.
#[inline(always)]
unsafe fn list<'a>(function: &str, l: *const mylib_list_t) -> &'a List<i64> {
    non_null(function, "list", l);
    // SAFETY: the caller's promise.
    unsafe { &(*l).0 }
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
        // SAFETY: `mylib_list_create` made the box, and the caller gives it up.
        drop(unsafe { Box::from_raw(l) });
    }
}

/// Adds `key`, which may be any value. Returns false if it was there already.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_list_insert(l: *mut mylib_list_t, key: i64) -> bool {
    // SAFETY: the contract of the C API.
    unsafe { list("mylib_list_insert", l) }.insert(key)
}

/// Removes `key`. Returns false if it was not there.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_list_remove(l: *mut mylib_list_t, key: i64) -> bool {
    // SAFETY: the contract of the C API.
    unsafe { list("mylib_list_remove", l) }.remove(&key)
}

/// Returns whether `key` is in the list.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_list_contains(l: *mut mylib_list_t, key: i64) -> bool {
    // SAFETY: the contract of the C API.
    unsafe { list("mylib_list_contains", l) }.contains(&key)
}
