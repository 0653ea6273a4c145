//! `pthread_spin_*`.
//!
//! A spinlock has no room to say whether it is process-shared, so the word keeps glibc's two values,
//! FREE and HELD, and a process without the preload can share it. Only the waiting differs. A waiter
//! spins with growing pauses, and then polls between short sleeps, since an unlock wakes nobody.

use crate::profile::{self, Access, Watched};
use crate::settings::{self, Algorithm};
use crate::timeout::Timeout;
use crate::{glibc, try_result};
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
unsafe impl glibc::Overlays<libc::pthread_spinlock_t> for Spinlock {}

impl Spinlock {
    #[inline(always)]
    fn try_lock(&self) -> bool {
        // Pairs with the store in `unlock`.
        self.0
            .compare_exchange(FREE, HELD, Acquire, Relaxed)
            .is_ok()
    }

    #[inline(always)]
    fn lock(&self) -> c_int {
        let is_taken = self.try_lock();
        if is_taken { 0 } else { self.spin() }
    }

    #[inline(never)]
    extern "C" fn spin(&self) -> c_int {
        if settings::get().mutex == Algorithm::Glibc {
            return glibc::spin_lock(self);
        }
        let try_if_free = || self.0.load(Relaxed) == FREE && self.try_lock();
        let mut backoff = Backoff::begin(None);
        while backoff.pause() {
            let is_taken = try_if_free();
            if is_taken {
                backoff.end(true);
                return 0;
            }
        }
        backoff.end(false);
        wait::poll(try_if_free);
        0
    }

    #[inline(always)]
    fn unlock(&self) -> c_int {
        // Pairs with `try_lock`.
        self.0.store(FREE, Release);
        0
    }

    #[inline(never)]
    extern "C" fn lock_in_general(&self) -> c_int {
        match settings::get().is_profiling {
            true => profile::acquire(self, Access::Spin, Timeout::NEVER),
            false => self.lock(),
        }
    }

    #[inline(never)]
    extern "C" fn try_lock_in_general(&self) -> c_int {
        match settings::get().is_profiling {
            true => profile::try_acquire(self, Access::Spin, || try_result(self.try_lock())),
            false => try_result(self.try_lock()),
        }
    }

    #[inline(never)]
    extern "C" fn unlock_in_general(&self) -> c_int {
        match settings::get().is_profiling {
            true => profile::release(self, || self.unlock()),
            false => self.unlock(),
        }
    }
}

impl Watched for Spinlock {
    fn attempt(&self, _: Access) -> c_int {
        try_result(self.try_lock())
    }

    fn wait(&self, _: Access, _: Timeout) -> c_int {
        self.spin()
    }
}

export! {
    fn pthread_spin_init(lock: &Spinlock, _sharing: c_int) {
        lock.0.store(FREE, Relaxed);
        if settings::get().is_profiling {
            profile::initialised(lock);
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
        if settings::are_default() { lock.lock() } else { lock.lock_in_general() }
    }

    fn pthread_spin_trylock(lock: &Spinlock) {
        if settings::are_default() { try_result(lock.try_lock()) } else { lock.try_lock_in_general() }
    }

    fn pthread_spin_unlock(lock: &Spinlock) {
        if settings::are_default() { lock.unlock() } else { lock.unlock_in_general() }
    }
}
