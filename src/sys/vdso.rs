//! The kernel's functions that need no system call.
//!
//! They are called directly, since a program may replace libc's wrappers with a clock that stands
//! still or takes a lock.

use super::image;
use super::syscall::{keeping_errno, syscall};
use libc::{c_int, c_uint, clockid_t, timespec};
use std::ffi::CStr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The function's address, or 0 until it has been looked up. Threads that race find the same one.
struct Function(AtomicUsize);

impl Function {
    /// `otherwise` serves where the kernel has no such function, as under Valgrind.
    #[inline(always)]
    fn address(&self, names: &[&CStr], otherwise: *const ()) -> usize {
        match self.0.load(Relaxed) {
            0 => self.find(names, otherwise),
            address => address,
        }
    }

    #[cold]
    #[inline(never)]
    fn find(&self, names: &[&CStr], otherwise: *const ()) -> usize {
        let found = names.iter().find_map(|name| image::vdso_function(name));
        let address = found.unwrap_or(otherwise.expose_provenance());
        self.0.store(address, Relaxed);
        address
    }
}

/// Reads a clock that cannot fail.
#[inline]
pub fn clock_gettime(clock: clockid_t, time: &mut timespec) {
    type Signature = extern "C" fn(clockid_t, &mut timespec) -> c_int;
    static FUNCTION: Function = Function(AtomicUsize::new(0));

    extern "C" fn ask_kernel(clock: clockid_t, time: &mut timespec) -> c_int {
        let args = [clock as usize, &raw mut *time as usize];
        // SAFETY: `time` is writable.
        unsafe { syscall(libc::SYS_clock_gettime, args) }.map_or(-1, |_| 0)
    }

    let names = &[c"__vdso_clock_gettime", c"__kernel_clock_gettime"];
    let address = FUNCTION.address(names, ask_kernel as *const ());
    // SAFETY: both functions have this signature.
    let function = unsafe { std::mem::transmute::<usize, Signature>(address) };
    function(clock, time);
}

/// The CPU that ran this thread a moment ago.
#[inline]
pub fn getcpu() -> u32 {
    type Signature = extern "C" fn(&mut c_uint, usize, usize) -> c_int;
    static FUNCTION: Function = Function(AtomicUsize::new(0));

    /// Since 2.35, glibc reads it from memory that the kernel keeps up to date.
    extern "C" fn ask_libc(cpu: &mut c_uint, _node: usize, _unused: usize) -> c_int {
        // SAFETY: the call takes no arguments.
        *cpu = keeping_errno(|| unsafe { libc::sched_getcpu() }).max(0) as c_uint;
        0
    }

    let address = FUNCTION.address(&[c"__vdso_getcpu"], ask_libc as *const ());
    // SAFETY: both functions have this signature, and take null for the last two.
    let function = unsafe { std::mem::transmute::<usize, Signature>(address) };
    let mut cpu = 0;
    function(&mut cpu, 0, 0);
    cpu
}
