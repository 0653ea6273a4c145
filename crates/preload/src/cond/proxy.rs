//! Waiting on one of glibc's conditions with one of our mutexes, which glibc cannot unlock.
//!
//! The waiter gives glibc a stand-in, which it locks before it lets go of the real mutex. Signallers
//! pass through the stand-in first, so none can slip in between that and the start of the wait.

use super::call::{Call, Form};
use crate::glibc;
use crate::mutex::Mutex;
use crate::profile::{self, Access, Begun};
use libc::{CLOCK_REALTIME, c_int, c_void};
use mylib::sys::atomic::AtomicBool;
use mylib::sys::atomic::Ordering::Relaxed;
use mylib::wait::ForkStamp;
use std::mem::MaybeUninit;

/// One serves the whole process: the pairing is rare, and nobody blocks while holding it.
static STAND_IN: Mutex = Mutex::new();
// SAFETY: zero is the stamp of the process that loaded the library.
static FORK: ForkStamp = unsafe { std::mem::zeroed() };
/// A signal only has to reach waiters that let go of the real mutex earlier, and that orders this.
static IS_IN_USE: AtomicBool = AtomicBool::new(false);

/// What `cancel.c` is to call, and with which mutex.
#[repr(C)]
struct Crossing<'a> {
    wait: *mut c_void,
    mutex: &'a Mutex,
    /// The program's own mutex.
    original: &'a Mutex,
    begun: Begun,
}

const _: () = assert!(crate::fits::<Crossing, [u64; 5]>());

/// Gives glibc a mutex that it can handle. Unless there is an error, [`preload_bridge_leave`] follows.
#[unsafe(no_mangle)]
extern "C" fn preload_bridge_enter<'a>(
    call: &Call<'a>,
    crossing: &mut MaybeUninit<Crossing<'a>>,
) -> c_int {
    let wait = match call.form {
        Form::Untimed => glibc::COND_WAIT.address(),
        Form::Timed => glibc::COND_TIMEDWAIT.address(),
        Form::Clocked => glibc::COND_CLOCKWAIT.address(),
    };
    let is_ours = call.mutex.is_ours();
    let mutex = if is_ours { &STAND_IN } else { call.mutex };
    let error = if is_ours {
        swap_for_stand_in(call)
    } else {
        call.mutex.release(|| 0)
    };
    if error == 0 {
        crossing.write(Crossing {
            wait,
            mutex,
            original: call.mutex,
            begun: profile::pause(call.cond, Access::Condition, call.form != Form::Untimed),
        });
    }
    error
}

fn swap_for_stand_in(call: &Call) -> c_int {
    // glibc refuses a bad time before it touches the mutex. Either valid clock will do to find out.
    if let Err(error) = call.timeout(CLOCK_REALTIME).deadline() {
        return error;
    }
    IS_IN_USE.store(true, Relaxed);
    lock_stand_in();
    let error = call.mutex.lend();
    if error != 0 {
        glibc::mutex_unlock(&STAND_IN);
    }
    error
}

/// Follows glibc's wait, whether that has returned or been cancelled.
#[unsafe(no_mangle)]
extern "C" fn preload_bridge_leave(crossing: &Crossing) {
    let mutex = crossing.original;
    crossing.begun.end();
    if mutex.is_ours() {
        glibc::mutex_unlock(&STAND_IN);
        mutex.take_back();
    } else {
        mutex.note_retaken();
    }
}

/// Runs `wake`, which is glibc's signal or broadcast.
#[inline(never)]
pub fn wake(wake: impl FnOnce() -> c_int) -> c_int {
    if IS_IN_USE.load(Relaxed) {
        lock_stand_in();
        glibc::mutex_unlock(&STAND_IN);
    }
    wake()
}

fn lock_stand_in() {
    FORK.settle(|| STAND_IN.clear());
    glibc::mutex_lock(&STAND_IN);
}
