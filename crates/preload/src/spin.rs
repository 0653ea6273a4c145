//! `pthread_spin_*`.
//!
//! A spinlock has no room to say whether it is process-shared, so the word keeps glibc's meaning
//! and a process without the preload can share it. Only the waiting differs: it backs off and naps.

use crate::profile::{self, Access, Watched};
use crate::settings::{self, Algorithm};
use crate::timeout::Timeout;
use crate::{glibc, tried};
use libc::c_int;
use mylib::sys::atomic::AtomicI32;
use mylib::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use mylib::wait::{self, Backoff};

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
        // Pairs with the store in `give_back`.
        self.0
            .compare_exchange(FREE, HELD, Acquire, Relaxed)
            .is_ok()
    }

    #[inline(never)]
    extern "C" fn spin(&self) -> c_int {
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

    #[inline(always)]
    fn give_back(&self) -> c_int {
        // Pairs with `take`.
        self.0.store(FREE, Release);
        0
    }

    #[inline(never)]
    extern "C" fn lock_in_general(&self) -> c_int {
        match settings::get().is_profiling {
            true => profile::acquire(self, Access::Spin, Timeout::NEVER),
            false if self.take() => 0,
            false => self.spin(),
        }
    }

    #[inline(never)]
    extern "C" fn try_lock_in_general(&self) -> c_int {
        match settings::get().is_profiling {
            true => profile::try_acquire(self, Access::Spin, || tried(self.take())),
            false => tried(self.take()),
        }
    }

    #[inline(never)]
    extern "C" fn unlock_in_general(&self) -> c_int {
        match settings::get().is_profiling {
            true => profile::release(self, || self.give_back()),
            false => self.give_back(),
        }
    }
}

impl Watched for Spinlock {
    fn attempt(&self, _: Access) -> c_int {
        tried(self.take())
    }

    fn wait(&self, _: Access, _: Timeout) -> c_int {
        self.spin()
    }
}

export! {
    fn pthread_spin_init(lock: &Spinlock, _sharing: c_int) {
        lock.0.store(FREE, Relaxed);
        if settings::get().is_profiling {
            profile::made(lock);
        }
        0
    }

    fn pthread_spin_destroy(lock: &Spinlock) {
        if settings::get().is_profiling {
            profile::destroyed(lock);
        }
        0
    }

    fn pthread_spin_lock(lock: &Spinlock) {
        match settings::are_default() {
            true if lock.take() => 0,
            true => lock.spin(),
            false => lock.lock_in_general(),
        }
    }

    fn pthread_spin_trylock(lock: &Spinlock) {
        if settings::are_default() { tried(lock.take()) } else { lock.try_lock_in_general() }
    }

    fn pthread_spin_unlock(lock: &Spinlock) {
        if settings::are_default() { lock.give_back() } else { lock.unlock_in_general() }
    }
}
