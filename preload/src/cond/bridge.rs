//! Waiting on one of glibc's conditions with one of our mutexes, which glibc cannot unlock.
//!
//! The waiter gives glibc a stand-in, which it locks before it lets go of the real mutex. Signallers
//! pass through the stand-in first, so none can slip in between that and the start of the wait.

use super::{Cond, cancel};
use crate::glibc;
use crate::mutex::Mutex;
use libc::c_int;
use mylib::wait::ForkStamp;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// One serves the whole process: the pairing is rare, and nobody blocks while holding it.
static STAND_IN: Mutex = Mutex::new();
// SAFETY: zero is the stamp of the process that loaded the library.
static FORK: ForkStamp = unsafe { std::mem::zeroed() };
/// A signal only has to reach waiters that let go of the real mutex earlier, and that orders this.
static IS_IN_USE: AtomicBool = AtomicBool::new(false);

/// Runs `wait`, one of glibc's condition waits, with a mutex that it can handle.
#[inline(never)]
pub fn wait(mutex: &Mutex, wait: &dyn Fn(&Mutex) -> c_int) -> c_int {
    if !mutex.is_ours() {
        return wait(mutex);
    }
    IS_IN_USE.store(true, Relaxed);
    lock_stand_in();
    let error = mutex.lend();
    if error != 0 {
        glibc::mutex_unlock(&STAND_IN);
        return error;
    }
    let change_back = || {
        glibc::mutex_unlock(&STAND_IN);
        mutex.take_back();
    };
    let result = cancel::guarded(&change_back, || wait(&STAND_IN));
    change_back();
    result
}

/// Runs `wake`, which is glibc's signal or broadcast.
#[inline(never)]
pub fn wake(cond: &Cond, wake: impl FnOnce(&Cond) -> c_int) -> c_int {
    if IS_IN_USE.load(Relaxed) {
        lock_stand_in();
        glibc::mutex_unlock(&STAND_IN);
    }
    wake(cond)
}

fn lock_stand_in() {
    FORK.settle(|| STAND_IN.clear());
    glibc::mutex_lock(&STAND_IN);
}
