//! Checking what C passes in, and spelling results as pthreads does.

use crate::sys::{Clock, Deadline};
use libc::{EBUSY, EINVAL, ETIMEDOUT, c_int, clockid_t, timespec};
use std::fmt;
use std::io::Write;

/// A C type that is room for one of our objects.
pub trait Storage: Sized {
    type Object;
}

/// Prints one line to standard error, without allocating.
pub fn report(function: &str, message: fmt::Arguments) {
    let mut line = std::io::Cursor::new([0; 512]);
    // A line that is too long is cut short.
    let _ = writeln!(line, "{function}: {message}");
    // SAFETY: that many bytes of the buffer have been written. The raw call cannot be cancelled.
    unsafe {
        libc::syscall(
            libc::SYS_write,
            libc::STDERR_FILENO,
            line.get_ref().as_ptr(),
            line.position() as usize,
        )
    };
}

/// Ends the program over a call that cannot be right.
#[cold]
#[inline(never)]
pub fn misuse(function: &str, message: fmt::Arguments) -> ! {
    report(function, message);
    std::process::abort()
}

#[cold]
#[inline(never)]
fn null(function: &str, what: &str) -> ! {
    misuse(
        function,
        format_args!("the {what} is a null pointer (NULL)"),
    )
}

/// Aborts if `pointer`, which the caller knows as `what`, is null.
#[inline(always)]
pub fn non_null<T>(function: &str, what: &str, pointer: *const T) {
    if pointer.is_null() {
        null(function, what);
    }
}

/// The object in `storage`.
///
/// # Safety
/// The contract of the C API.
#[inline(always)]
pub unsafe fn object<'a, S: Storage>(function: &str, what: &str, storage: *mut S) -> &'a S::Object {
    const {
        assert!(
            size_of::<S::Object>() <= size_of::<S>() && align_of::<S::Object>() <= align_of::<S>()
        )
    };
    non_null(function, what, storage);
    // SAFETY: the object fits, and is made of atomics, for which any bytes are valid.
    unsafe { &*storage.cast() }
}

/// Makes `storage` a ready object.
///
/// # Safety
/// It is null or writable, and no other thread is using it.
#[inline(always)]
pub unsafe fn init<S: Storage>(function: &str, what: &str, storage: *mut S) {
    non_null(function, what, storage);
    // SAFETY: the caller's promise.
    unsafe { storage.write_bytes(0, 1) };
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

/// A timed call. As in pthreads, the deadline is only judged if `at_once` fails.
///
/// # Safety
/// `deadline` is null or readable.
#[inline(always)]
pub unsafe fn timed(
    function: &str,
    clock: clockid_t,
    deadline: *const timespec,
    at_once: impl FnOnce() -> bool,
    until: impl FnOnce(Option<&Deadline>) -> bool,
) -> c_int {
    non_null(function, "deadline", deadline);
    let Some(clock) = Clock::from_id(clock) else {
        return EINVAL;
    };
    if at_once() {
        return 0;
    }
    // SAFETY: the caller's promise.
    match Deadline::at(clock, unsafe { &*deadline }) {
        None => EINVAL,
        Some(deadline) if until(Some(&deadline)) => 0,
        Some(_) => ETIMEDOUT,
    }
}
