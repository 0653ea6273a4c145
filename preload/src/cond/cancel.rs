//! Making a wait a cancellation point.
//!
//! glibc cancels a thread by unwinding its stack, through our frames. Rust does not promise that
//! this works. It does while the frames have nothing to run: the library is built with
//! `panic = "abort"`, these imports are plain `extern "C"`, and no frame between an exported wait
//! and [`sleep`] holds a value with `Drop`. `c_tests/preload/cancel.c` keeps watch.

use libc::{c_int, c_void};
use mylib::sys::{Deadline, futex};
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU32;

/// glibc's `struct _pthread_cleanup_buffer`.
type CleanupBuffer = MaybeUninit<[usize; 4]>;
const ASYNCHRONOUS: c_int = 1;

unsafe extern "C" {
    fn _pthread_cleanup_push(
        buffer: *mut CleanupBuffer,
        routine: extern "C" fn(*const c_void),
        argument: *const c_void,
    );
    fn _pthread_cleanup_pop(buffer: *mut CleanupBuffer, execute: c_int);
    safe fn pthread_setcanceltype(new: c_int, old: &mut c_int) -> c_int;
    safe fn pthread_testcancel();
}

/// Acts on a cancellation that is pending.
#[inline]
pub fn test() {
    pthread_testcancel();
}

/// Runs `body`. If the thread is cancelled in it, `on_cancel` runs before the program's handlers.
#[inline]
pub fn guarded<F: Fn(), T>(on_cancel: &F, body: impl FnOnce() -> T) -> T {
    extern "C" fn call<F: Fn()>(on_cancel: *const c_void) {
        // SAFETY: this is the reference that was pushed, and its frame is still intact.
        unsafe { (*on_cancel.cast::<F>())() }
    }

    let mut buffer = CleanupBuffer::uninit();
    let buffer = &raw mut buffer;
    // SAFETY: the buffer stays in this frame until it has been popped or the frame is unwound.
    unsafe { _pthread_cleanup_push(buffer, call::<F>, std::ptr::from_ref(on_cancel).cast()) };
    let result = body();
    // SAFETY: it is the latest buffer that this thread has pushed.
    unsafe { _pthread_cleanup_pop(buffer, 0) };
    result
}

/// [`futex::wait`], during which the thread can be cancelled at any instruction.
#[inline(never)]
pub fn sleep(word: &AtomicU32, expected: u32, mask: u32, deadline: Option<&Deadline>) -> bool {
    let mut before = 0;
    pthread_setcanceltype(ASYNCHRONOUS, &mut before);
    let has_time = futex::wait(word.into(), expected, mask, deadline);
    pthread_setcanceltype(before, &mut 0);
    has_time
}
