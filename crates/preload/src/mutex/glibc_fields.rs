//! Lending one of glibc's mutexes to a wait on one of our conditions.
//!
//! glibc refuses to destroy a mutex that has users, and its own waits stay counted among them. An
//! ordinary unlock does not, so the waiter counts itself a second time for as long as it waits.

use super::kinds::Kind;
use crate::thread;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// The start of glibc's `pthread_mutex_t`. Only the owner writes `users`.
#[repr(C)]
pub struct Users {
    lock: AtomicU32,
    /// Only a recursive mutex keeps this.
    count: AtomicU32,
    owner: AtomicU32,
    users: AtomicU32,
}

impl Users {
    /// How many times the caller holds the mutex.
    pub fn own_depth(&self) -> u32 {
        /// The owner of a robust mutex whose last one died, until it is made consistent.
        const INCONSISTENT: u32 = i32::MAX as u32;
        match self.owner.load(Relaxed) {
            owner if owner == thread::id() => self.count.load(Relaxed).max(1),
            INCONSISTENT => u32::from(self.lock.load(Relaxed) % thread::ID_LIMIT == thread::id()),
            _ => 0,
        }
    }

    /// Changes the count if the caller owns the mutex. A robust one can be destroyed in any state,
    /// and may come back to its waiter without an owner, so it is left alone.
    pub fn add(&self, kind: Kind, change: i32) {
        if !kind.is_robust() && self.owner.load(Relaxed) == thread::id() {
            let users = self.users.load(Relaxed).wrapping_add_signed(change);
            self.users.store(users, Relaxed);
        }
    }
}
