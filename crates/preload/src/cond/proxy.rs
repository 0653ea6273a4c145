//! Waiting on one of glibc's conditions with one of our mutexes, which glibc cannot unlock.
//!
//! The waiter gives glibc a *proxy* instead: a mutex of glibc's, which it locks before it unlocks
//! the real one. A signaller locks and unlocks the proxy first, so no signal is lost in between.
//!
//! # One schedule
//!
//! 1. W holds the real mutex. It locks the proxy, and unlocks the real mutex.
//! 2. S takes the real mutex, changes the predicate, and signals. It blocks on the proxy.
//! 3. W calls glibc's wait, which makes it a waiter and then unlocks the proxy.
//! 4. S gets the proxy, unlocks it, and calls glibc's signal, which finds W.
//! 5. glibc's wait returns with the proxy locked. W unlocks that, and then locks the real mutex.

use super::call::{Call, Form};
use crate::glibc;
use crate::mutex::Mutex;
use crate::profile::{self, Access, OpenWait};
use libc::{CLOCK_REALTIME, c_int, c_void};
use mylib::sys::atomic::AtomicBool;
use mylib::sys::atomic::Ordering::Relaxed;
use mylib::wait::ForkStamp;
use std::mem::MaybeUninit;

/// One proxy serves the whole process: this combination is rare, and nobody blocks while holding it.
static PROXY: Mutex = Mutex::new();
// SAFETY: zero is the stamp of the process that loaded the library.
static FORK: ForkStamp = unsafe { std::mem::zeroed() };
/// Whether any wait has used the proxy. A signal only has to reach waiters that unlocked the real
/// mutex earlier, and that unlock orders this flag.
static IS_IN_USE: AtomicBool = AtomicBool::new(false);

/// What `cancel.c` is to call, and with which mutex.
#[repr(C)]
struct GlibcWait<'a> {
    wait: *mut c_void,
    mutex: &'a Mutex,
    /// The program's own mutex.
    original: &'a Mutex,
    open_wait: OpenWait,
}

const _: () = assert!(crate::fits::<GlibcWait, [u64; 5]>());

/// Gives glibc a mutex that it can handle. Unless there is an error, [`preload_glibc_wait_end`] follows.
#[unsafe(no_mangle)]
extern "C" fn preload_glibc_wait_begin<'a>(
    call: &Call<'a>,
    glibc_wait: &mut MaybeUninit<GlibcWait<'a>>,
) -> c_int {
    let wait = match call.form {
        Form::Untimed => glibc::COND_WAIT.address(),
        Form::Timed => glibc::COND_TIMEDWAIT.address(),
        Form::Clocked => glibc::COND_CLOCKWAIT.address(),
    };
    let is_ours = call.mutex.is_ours();
    let mutex = if is_ours { &PROXY } else { call.mutex };
    let error = if is_ours {
        swap_for_proxy(call)
    } else {
        call.mutex.watch_unlock(|| 0)
    };
    if error == 0 {
        glibc_wait.write(GlibcWait {
            wait,
            mutex,
            original: call.mutex,
            open_wait: profile::begin_wait(
                call.cond,
                Access::Condition,
                call.form != Form::Untimed,
            ),
        });
    }
    error
}

fn swap_for_proxy(call: &Call) -> c_int {
    // glibc refuses a bad time before it touches the mutex. Either valid clock will do to find out.
    if let Err(error) = call.timeout(CLOCK_REALTIME).deadline() {
        return error;
    }
    IS_IN_USE.store(true, Relaxed);
    lock_proxy();
    let error = call.mutex.unlock_for_wait();
    if error != 0 {
        glibc::mutex_unlock(&PROXY);
    }
    error
}

/// Follows glibc's wait, whether that has returned or been cancelled.
#[unsafe(no_mangle)]
extern "C" fn preload_glibc_wait_end(glibc_wait: &GlibcWait) {
    let mutex = glibc_wait.original;
    glibc_wait.open_wait.end();
    if mutex.is_ours() {
        glibc::mutex_unlock(&PROXY);
        mutex.relock_after_wait();
    } else {
        mutex.note_relocked();
    }
}

/// Runs `wake`, which is glibc's signal or broadcast.
#[inline(never)]
pub fn wake(wake: impl FnOnce() -> c_int) -> c_int {
    if IS_IN_USE.load(Relaxed) {
        lock_proxy();
        glibc::mutex_unlock(&PROXY);
    }
    wake()
}

fn lock_proxy() {
    FORK.settle(|| PROXY.clear());
    glibc::mutex_lock(&PROXY);
}
