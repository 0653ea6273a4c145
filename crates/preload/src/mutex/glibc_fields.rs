//! The fields of a mutex that stays glibc's, as far as our condition waits and the tools need them.
//!
//! glibc refuses to destroy a mutex whose count of users is not zero, and its own condition waits
//! stay in that count. Our waits release the mutex with an ordinary unlock, which subtracts one. So
//! the waiter adds one before it unlocks, and takes it off after it has locked again.

use super::kinds::Kind;
use crate::thread;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// The start of glibc's `pthread_mutex_t`. Only the owner writes `users`.
#[repr(C)]
pub struct GlibcFields {
    lock: AtomicU32,
    /// The depth of recursion, in a recursive mutex.
    count: AtomicU32,
    owner: AtomicU32,
    users: AtomicU32,
}

impl GlibcFields {
    /// How many times the caller holds the mutex.
    pub fn own_depth(&self) -> u32 {
        /// The owner of a robust mutex whose last owner died, until it is made consistent.
        const INCONSISTENT: u32 = i32::MAX as u32;
        match self.owner.load(Relaxed) {
            owner if owner == thread::id() => self.count.load(Relaxed).max(1),
            INCONSISTENT => u32::from(self.lock.load(Relaxed) % thread::ID_LIMIT == thread::id()),
            _ => 0,
        }
    }

    /// Changes the count if the caller owns the mutex. A robust one can be destroyed in any state,
    /// and may come back to its waiter without an owner, so it is left alone.
    pub fn add_users(&self, kind: Kind, change: i32) {
        if !kind.is_robust() && self.owner.load(Relaxed) == thread::id() {
            let users = self.users.load(Relaxed).wrapping_add_signed(change);
            self.users.store(users, Relaxed);
        }
    }
}
