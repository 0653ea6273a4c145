//! System calls that keep `errno` and are not cancellation points.

use libc::{c_int, c_long};

/// Makes a system call, and returns its result or its error number.
///
/// # Safety
/// `args` must be valid for the call `number`.
pub unsafe fn syscall<const N: usize>(number: c_long, args: [usize; N]) -> Result<usize, c_int> {
    let arg = |index: usize| args.get(index).copied().unwrap_or(0);
    // SAFETY: the location of `errno` is valid for the calling thread's life, and the caller
    // vouches for the arguments.
    unsafe {
        let errno = libc::__errno_location();
        let saved = *errno;
        let result = libc::syscall(number, arg(0), arg(1), arg(2), arg(3), arg(4), arg(5));
        let error = errno.replace(saved);
        if result == -1 {
            Err(error)
        } else {
            Ok(result as usize)
        }
    }
}
