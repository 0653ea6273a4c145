//! `sem_wait` and its timed forms.
//!
//! The semaphore stays glibc's, and only glibc changes it. A thread that finds it empty first
//! spins or yields for as long as the waiting policy allows, and then calls glibc's wait in any case.
//! So errors, cancellation and the order of sleepers are glibc's. While nobody sleeps, glibc's
//! `sem_post` makes no system call, which is where the time is saved.

use crate::cond::Form;
use crate::glibc::{self, Symbol};
use crate::profile::{self, Access, OpenWait};
use crate::settings;
use crate::timeout::Timeout;
use libc::{c_void, clockid_t, sem_t, timespec};
use mylib::sys::{self, Deadline, Waiting};
use mylib::wait::{Crowd, awake};
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

/// A signal whose handler runs while the thread is still awake does not end the wait with `EINTR`,
/// any more than one that comes just before the call. This keeps that time short, even when threads
/// are told never to sleep. It outlasts the waking of an idle core, and 2 ms measured no faster.
const LONGEST_AWAKE: Duration = Duration::from_micros(64);

/// The start of a `sem_t`, as it has been on 64-bit machines since glibc 2.21. What is read here
/// only decides how long to stay awake, so the loads need no ordering.
#[repr(C)]
struct Semaphore {
    /// The value in the low half, and the number of threads in glibc's wait in the high half.
    counts: AtomicU64,
    /// Not 0 if the semaphore is named or process-shared.
    sharing: AtomicU32,
}

const _: () = assert!(crate::fits::<Semaphore, sem_t>());

impl Semaphore {
    #[inline(always)]
    fn is_empty(&self) -> bool {
        self.counts.load(Relaxed) as u32 == 0
    }

    /// Waits awake if the semaphore is empty, and gives the address of `wait`, for the caller to
    /// call next. It gives null if a profile is to time the wait.
    #[inline(always)]
    fn before(&self, wait: &Symbol, timeout: Timeout) -> *mut c_void {
        if self.is_empty() {
            if settings::get().is_profiling {
                return std::ptr::null_mut();
            }
            self.wait_awake(timeout);
        }
        wait.address()
    }

    #[inline(never)]
    fn wait_awake(&self, timeout: Timeout) {
        let is_wanted = settings::get().spins_at_semaphores && sys::waiting() != Waiting::Sleep;
        if !is_wanted || self.sharing.load(Relaxed) != 0 {
            return;
        }
        // It is for glibc to refuse a bad time.
        let Ok(deadline) = timeout.deadline() else {
            return;
        };
        let limit = deadline.map_or(LONGEST_AWAKE, |end| end.remaining().min(LONGEST_AWAKE));
        if !limit.is_zero() {
            // A post goes to whoever is running, so sleepers are not ahead of this thread.
            awake(Crowd::Signal(0), Some(&Deadline::after(limit)), || {
                !self.is_empty()
            });
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn preload_before_sem_wait(semaphore: &Semaphore) -> *mut c_void {
    semaphore.before(&glibc::SEM_WAIT, Timeout::NEVER)
}

#[unsafe(no_mangle)]
extern "C" fn preload_before_sem_timedwait(
    semaphore: &Semaphore,
    time: Option<&timespec>,
) -> *mut c_void {
    semaphore.before(&glibc::SEM_TIMEDWAIT, Timeout::realtime(time))
}

#[unsafe(no_mangle)]
extern "C" fn preload_before_sem_clockwait(
    semaphore: &Semaphore,
    clock: clockid_t,
    time: Option<&timespec>,
) -> *mut c_void {
    semaphore.before(&glibc::SEM_CLOCKWAIT, Timeout { clock, time })
}

/// Like [`Semaphore::before`], under a profile.
#[unsafe(no_mangle)]
extern "C" fn preload_begin_watched_sem_wait(
    semaphore: &Semaphore,
    form: Form,
    clock: clockid_t,
    time: Option<&timespec>,
    open_wait: &mut MaybeUninit<OpenWait>,
) -> *mut c_void {
    const { assert!(crate::fits::<OpenWait, [u64; 2]>()) };
    open_wait.write(profile::begin_wait(
        semaphore,
        Access::Semaphore,
        time.is_some(),
    ));
    semaphore.wait_awake(Timeout { clock, time });
    match form {
        Form::Untimed => glibc::SEM_WAIT.address(),
        Form::Timed => glibc::SEM_TIMEDWAIT.address(),
        Form::Clocked => glibc::SEM_CLOCKWAIT.address(),
    }
}

#[unsafe(no_mangle)]
extern "C" fn preload_end_watched_sem_wait(open_wait: &OpenWait) {
    open_wait.end();
}

export_from_c! {
    sem_wait => preload_sem_wait;
    sem_timedwait => preload_sem_timedwait;
    sem_clockwait => preload_sem_clockwait;
}
