//! System calls that keep `errno` and are not cancellation points.

use libc::{c_int, c_long};

/// Makes a system call, and returns its result or its error number.
///
/// # Safety
/// `args` must be valid for the call `number`.
#[inline]
pub unsafe fn syscall<const N: usize>(number: c_long, args: [usize; N]) -> Result<usize, c_int> {
    /// The kernel returns an error as its negative, which is no lower than this.
    const LOWEST_ERROR: isize = -4095;

    let args = std::array::from_fn(|index| args.get(index).copied().unwrap_or(0));
    // SAFETY: the caller's promise.
    match unsafe { enter_kernel(number, args) } {
        error @ LOWEST_ERROR..0 => Err(-error as c_int),
        result => Ok(result as usize),
    }
}

/// Not through libc's `syscall`, which libraries that fake the time replace.
#[cfg(all(target_arch = "x86_64", target_pointer_width = "64"))]
#[inline]
unsafe fn enter_kernel(number: c_long, args: [usize; 6]) -> isize {
    let result;
    // SAFETY: these are the kernel's registers, and the caller vouches for their contents.
    unsafe {
        std::arch::asm!(
            "syscall",
            inlateout("rax") number as isize => result,
            in("rdi") args[0], in("rsi") args[1], in("rdx") args[2],
            in("r10") args[3], in("r8") args[4], in("r9") args[5],
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    result
}

#[cfg(all(target_arch = "aarch64", target_pointer_width = "64"))]
#[inline]
unsafe fn enter_kernel(number: c_long, args: [usize; 6]) -> isize {
    let result;
    // SAFETY: these are the kernel's registers, and the caller vouches for their contents.
    unsafe {
        std::arch::asm!(
            "svc 0",
            in("x8") number,
            inlateout("x0") args[0] => result,
            in("x1") args[1], in("x2") args[2], in("x3") args[3], in("x4") args[4], in("x5") args[5],
            options(nostack),
        );
    }
    result
}

#[cfg(not(all(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_pointer_width = "64"
)))]
unsafe fn enter_kernel(number: c_long, [a, b, c, d, e, f]: [usize; 6]) -> isize {
    // SAFETY: the caller vouches for the arguments, and `errno` is the calling thread's.
    keeping_errno(|| unsafe {
        match libc::syscall(number, a, b, c, d, e, f) {
            -1 => -*libc::__errno_location() as isize,
            result => result as isize,
        }
    })
}

/// Runs `call`, and puts `errno` back as it was.
pub fn keeping_errno<T>(call: impl FnOnce() -> T) -> T {
    // SAFETY: the location of `errno` is valid for the calling thread's life.
    unsafe {
        let saved = *libc::__errno_location();
        let result = call();
        *libc::__errno_location() = saved;
        result
    }
}
