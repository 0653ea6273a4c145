//! Telling the core a thread's real-time priority, by which it orders the waiters.
//!
//! glibc's record of a thread has the priority that pthreads gave it, or its creator. Reading that
//! takes no system call. The kernel is asked only in a process where the record may be wrong: one
//! that started with a priority, or has set one with `sched_setscheduler` or `sched_setparam`.

use crate::thread::Field;
use crate::{glibc, settings};
use libc::{c_int, pid_t, sched_param};
use mylib::sys;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

static RECORDED: Field = Field::unknown();
static ASKS_KERNEL: AtomicBool = AtomicBool::new(false);

pub fn start() {
    RECORDED.find(c"_thread_db_pthread_schedparam_sched_priority");
    if settings::get().may_make_system_calls && ask_kernel() != recorded() {
        ask_kernel_from_now_on();
    }
    let _ = sys::PRIORITY_HOOK.set(|| match ASKS_KERNEL.load(Relaxed) {
        true => ask_kernel(),
        false => recorded(),
    });
}

fn recorded() -> u8 {
    RECORDED.get().unwrap_or(0) as u8
}

fn ask_kernel() -> u8 {
    let mut parameters = sched_param { sched_priority: 0 };
    // SAFETY: the pointer comes from a reference. A failure leaves the 0.
    sys::keeping_errno(|| unsafe { libc::sched_getparam(0, &mut parameters) });
    parameters.sched_priority as u8
}

fn ask_kernel_from_now_on() {
    if settings::get().may_make_system_calls {
        ASKS_KERNEL.store(true, Relaxed);
    }
}

/// Passes on the `result` of a call that sets some thread's `parameters` unknown to glibc.
///
/// # Safety
/// If the call succeeded, `parameters` can be read.
unsafe fn note_change(result: c_int, parameters: *const sched_param) -> c_int {
    // SAFETY: the caller's promise.
    if result == 0 && (unsafe { (*parameters).sched_priority } != 0 || recorded() != 0) {
        ask_kernel_from_now_on();
    }
    result
}

export! {
    fn sched_setscheduler(thread: pid_t, policy: c_int, parameters: *const sched_param) {
        // SAFETY: the kernel has just read them.
        unsafe { note_change(glibc::setscheduler(thread, policy, parameters), parameters) }
    }

    fn sched_setparam(thread: pid_t, parameters: *const sched_param) {
        // SAFETY: the kernel has just read them.
        unsafe { note_change(glibc::setparam(thread, parameters), parameters) }
    }
}
