//! Checking what C passes in, and spelling results as pthreads does.

use crate::observe::{self, Access, Call, Observable};
use crate::sys::{Clock, Deadline, Time};
use libc::{EBUSY, EINVAL, ETIMEDOUT, c_int, clockid_t};

pub use crate::observe::{misuse, non_null};

/// A C type that is room for one of our objects.
pub trait Storage: Observable {
    type Object;
}

/// `enter!(function, storage, |call, object| body)` is [`observe::enter`] on the object in
/// `storage`. It is as unsafe as [`object`].
macro_rules! enter {
    ($function:expr, $storage:expr, |$call:ident, $object:ident| $body:expr) => {
        $crate::observe::enter(
            $function,
            $storage,
            #[inline(always)]
            move |$call, storage| {
                let $object = $crate::ffi::arguments::object(storage);
                $body
            },
        )
    };
}
pub(super) use enter;

/// The object in `storage`.
///
/// # Safety
/// The contract of the C API, and `storage` is not null.
#[inline(always)]
pub unsafe fn object<'a, S: Storage>(storage: *mut S) -> &'a S::Object {
    const {
        assert!(
            size_of::<S::Object>() <= size_of::<S>() && align_of::<S::Object>() <= align_of::<S>()
        )
    };
    // SAFETY: the object fits, and is made of atomics, for which any bytes are valid.
    unsafe { &*storage.cast() }
}

/// Makes `storage` a ready object.
///
/// # Safety
/// It is null or writable, and no other thread is using it.
#[inline(always)]
pub unsafe fn init<S: Storage>(function: &'static str, storage: *mut S) {
    // SAFETY: the caller's promise.
    observe::enter(function, storage, |call, storage| unsafe {
        clear(call, storage)
    });
}

/// # Safety
/// `storage` is writable, and no other thread is using it.
#[inline(always)]
pub unsafe fn clear<S: Storage>(call: Call, storage: *mut S) {
    call.initialises(size_of::<S>());
    // SAFETY: the caller's promise.
    unsafe { storage.write_bytes(0, 1) };
}

/// Ends the life of an object that holds no resources.
#[inline(always)]
pub fn destroy<S: Storage>(function: &'static str, storage: *mut S) {
    observe::enter(function, storage, |call, _| call.forget(size_of::<S>()));
}

#[inline(always)]
pub fn thread_count(function: &str, num_threads: c_int) -> u32 {
    if num_threads < 1 {
        bad_count(function, num_threads);
    }
    num_threads as u32
}

#[cold]
#[inline(never)]
fn bad_count(function: &str, num_threads: c_int) -> ! {
    misuse(
        function,
        format_args!("num_threads is {num_threads}, but must be at least 1"),
    )
}

#[inline(always)]
pub fn thread_index(function: &str, thread_id: c_int, threads: u32) -> u32 {
    if thread_id as u32 >= threads {
        bad_index(function, thread_id, threads);
    }
    thread_id as u32
}

#[cold]
#[inline(never)]
fn bad_index(function: &str, thread_id: c_int, threads: u32) -> ! {
    misuse(
        function,
        format_args!(
            "thread_id is {thread_id}, but must be from 0 to {}",
            threads - 1
        ),
    )
}

#[inline(always)]
pub fn tried(succeeded: bool) -> c_int {
    if succeeded { 0 } else { EBUSY }
}

/// A timed call. As in pthreads, a bad deadline is an error only if `at_once` fails.
///
/// # Safety
/// `deadline` is null or readable.
#[inline(always)]
pub unsafe fn timed(
    function: &str,
    clock: clockid_t,
    deadline: *const impl Time,
    at_once: impl FnOnce() -> bool,
    until: impl FnOnce(Option<&Deadline>) -> bool,
) -> c_int {
    non_null(function, "deadline", deadline);
    let Some(clock) = Clock::from_id(clock) else {
        return EINVAL;
    };
    // SAFETY: the caller's promise.
    match Deadline::at(clock, unsafe { &*deadline }) {
        Some(deadline) if until(Some(&deadline)) => 0,
        Some(_) => ETIMEDOUT,
        None if at_once() => 0,
        None => EINVAL,
    }
}

/// A [`timed`] call that asks for a lock.
///
/// # Safety
/// `deadline` is null or readable.
#[inline(always)]
pub unsafe fn timed_lock(
    call: Call,
    access: Access,
    clock: clockid_t,
    deadline: *const impl Time,
    attempt: impl Fn() -> bool,
    until: impl Fn(Option<&Deadline>) -> bool,
) -> c_int {
    let at_once = || call.tried(access, attempt());
    let in_time = |end: Option<&Deadline>| call.locks_in_time(access, &attempt, || until(end));
    // SAFETY: the caller's promise.
    unsafe { timed(call.function(), clock, deadline, at_once, in_time) }
}
