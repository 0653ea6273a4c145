//! `pthread_spin_*`.
//!
//! A spinlock has no room to say whether it is process-shared, so the word keeps glibc's meaning
//! and a process without the preload can share it. Only the waiting differs: it backs off and naps.

use crate::profile::{self, Access};
use crate::settings::{self, Algorithm};
use crate::{glibc, tried};
use libc::c_int;
use mylib::wait::{self, Backoff};
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// glibc counts down from 1 on x86, and up from 0 elsewhere.
const FREE: i32 = cfg!(target_arch = "x86_64") as i32;
const HELD: i32 = 1 - FREE;

#[repr(transparent)]
pub struct Spinlock(AtomicI32);

// SAFETY: each one is the C object, and is made of atomics.
unsafe impl glibc::Over<libc::pthread_spinlock_t> for Spinlock {}

impl Spinlock {
    #[inline(always)]
    fn take(&self) -> bool {
        // Pairs with the store in `pthread_spin_unlock`.
        self.0
            .compare_exchange(FREE, HELD, Acquire, Relaxed)
            .is_ok()
    }

    #[inline(never)]
    fn wait(&self) -> c_int {
        if settings::get().mutex == Algorithm::Glibc {
            return glibc::spin_lock(self);
        }
        let take = || self.0.load(Relaxed) == FREE && self.take();
        let mut backoff = Backoff::begin(None);
        while backoff.pause() {
            if take() {
                backoff.end(true);
                return 0;
            }
        }
        backoff.end(false);
        // An unlock wakes nobody.
        wait::poll(take);
        0
    }

    #[inline(never)]
    extern "C" fn finish_lock(&self, is_taken: bool) -> c_int {
        match is_taken {
            _ if settings::get().is_profiling => {
                profile::acquire(self, Access::Spin, tried(is_taken), || self.wait())
            }
            true => 0,
            false => self.wait(),
        }
    }
}

export! {
    fn pthread_spin_init(lock: &Spinlock, _sharing: c_int) {
        lock.0.store(FREE, Relaxed);
        0
    }

    fn pthread_spin_destroy(_lock: &Spinlock) {
        0
    }

    fn pthread_spin_lock(lock: &Spinlock) {
        let is_taken = lock.take();
        if is_taken && settings::are_default() { 0 } else { lock.finish_lock(is_taken) }
    }

    fn pthread_spin_trylock(lock: &Spinlock) {
        profile::tried(lock, tried(lock.take()))
    }

    fn pthread_spin_unlock(lock: &Spinlock) {
        // Pairs with `take`.
        lock.0.store(FREE, Release);
        0
    }
}
