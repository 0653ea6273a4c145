//! A thread's registers, for which it has to be stopped.
//!
//! A stop is not always harmless: it makes `epoll_wait` fail with `EINTR`, and can cut a `write`
//! short. So a thread is left alone unless it is running, or in a call that the kernel resumes.

use std::time::{Duration, Instant};

use libc::{c_int, c_long, c_void, pid_t, user_regs_struct};
use mylib_records::unwind::{Registers, STACK_POINTER};

use crate::waits::kernel::{State, Task};

/// A thread that waits for a disk does not stop until that has answered.
const TIME_TO_STOP: Duration = Duration::from_millis(500);

const RESUMED_CALLS: &[c_long] = &[
    libc::SYS_futex,
    libc::SYS_restart_syscall,
    libc::SYS_nanosleep,
    libc::SYS_clock_nanosleep,
    libc::SYS_rt_sigsuspend,
    libc::SYS_wait4,
    libc::SYS_waitid,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_pause,
];

/// Only the two that `/proc` gives for a thread that is blocked.
pub fn without_stopping(task: &Task) -> Option<Registers> {
    let State::Blocked(call) = &task.call else {
        return None;
    };
    let mut registers = Registers::default();
    registers.address = call.address;
    registers.set(STACK_POINTER, Some(call.stack_pointer));
    Some(registers)
}

/// Gives the registers to `read` while the thread is stopped, if it may be and can be.
pub fn while_stopped<R>(task: &Task, read: impl FnOnce(Registers) -> R) -> Option<R> {
    let may_stop = match &task.call {
        State::Blocked(call) => task.state == 'S' && RESUMED_CALLS.contains(&call.number),
        // It may be about to make a call, which only `undo_interruption` makes harmless.
        _ => cfg!(target_arch = "x86_64") && !task.is_stopped(),
    };
    let thread = task.outer as pid_t;
    if !may_stop || !trace(libc::PTRACE_SEIZE as _, thread, 0, 0) {
        return None;
    }
    trace(libc::PTRACE_INTERRUPT as _, thread, 0, 0);
    let signal = await_stop(thread)?;
    // SAFETY: zeros are valid registers.
    let mut raw: user_regs_struct = unsafe { std::mem::zeroed() };
    let result = transfer(libc::PTRACE_GETREGSET as _, thread, &mut raw).then(|| {
        let result = read(convert(&raw));
        #[cfg(target_arch = "x86_64")]
        undo_interruption(thread, raw);
        result
    });
    trace(libc::PTRACE_DETACH as _, thread, 0, signal as usize);
    result
}

fn trace(request: c_long, thread: pid_t, address: usize, data: usize) -> bool {
    // SAFETY: the only pointer that is passed is that of `transfer`.
    unsafe { libc::syscall(libc::SYS_ptrace, request, thread as c_long, address, data) == 0 }
}

fn transfer(request: c_long, thread: pid_t, registers: &mut user_regs_struct) -> bool {
    let mut place = libc::iovec {
        iov_base: std::ptr::from_mut(registers).cast::<c_void>(),
        iov_len: size_of::<user_regs_struct>(),
    };
    let place = (&raw mut place).expose_provenance();
    trace(request, thread, libc::NT_PRSTATUS as usize, place)
}

/// Gives the signal that the thread was about to get, which has to be passed on, or else 0.
fn await_stop(thread: pid_t) -> Option<c_int> {
    let (start, mut status) = (Instant::now(), 0);
    // SAFETY: the pointer comes from a reference.
    while unsafe { libc::waitpid(thread, &mut status, libc::__WALL | libc::WNOHANG) } == 0 {
        if start.elapsed() > TIME_TO_STOP {
            return None;
        }
        std::thread::sleep(start.elapsed() / 4);
    }
    let is_our_doing = status >> 16 != 0;
    libc::WIFSTOPPED(status).then(|| {
        if is_our_doing {
            0
        } else {
            libc::WSTOPSIG(status)
        }
    })
}

/// Has the kernel repeat a call that has failed with `EINTR`, unless a signal handler runs first.
/// These two calls have had their effect by then, and must not be repeated.
#[cfg(target_arch = "x86_64")]
fn undo_interruption(thread: pid_t, mut raw: user_regs_struct) {
    const ERESTARTNOHAND: i64 = 514;
    let call = raw.orig_rax as c_long;
    let may_repeat = call >= 0 && ![libc::SYS_close, libc::SYS_connect].contains(&call);
    if may_repeat && raw.rax as i64 == -i64::from(libc::EINTR) {
        raw.rax = -ERESTARTNOHAND as u64;
        transfer(libc::PTRACE_SETREGSET as _, thread, &mut raw);
    }
}

fn convert(raw: &user_regs_struct) -> Registers {
    // In the order of DWARF's numbers.
    #[cfg(target_arch = "x86_64")]
    let (address, values) = (
        raw.rip,
        [
            raw.rax, raw.rdx, raw.rcx, raw.rbx, raw.rsi, raw.rdi, raw.rbp, raw.rsp, raw.r8, raw.r9,
            raw.r10, raw.r11, raw.r12, raw.r13, raw.r14, raw.r15,
        ],
    );
    #[cfg(target_arch = "aarch64")]
    let (address, values) = (raw.pc, raw.regs.into_iter().chain([raw.sp]));
    let mut registers = Registers::default();
    registers.address = address;
    for (number, value) in values.into_iter().enumerate() {
        registers.set(number, Some(value));
    }
    registers
}
