//! Normal, recursive and error-checking mutexes, over any algorithm.
//!
//! The algorithm only excludes. Two counts beside it give the rest of glibc's behaviour:
//!
//! | Field | Meaning | Kept for |
//! |---|---|---|
//! | `users`, low 22 bits | The owner's thread id, or 0 | Recursive and error-checking mutexes |
//! | `users`, high 10 bits | The condition waits that will lock the mutex again, which make a destroy fail | All |
//! | `depth` | The owner's locks beyond the first | Recursive mutexes |

use super::Mutex;
use super::lock::Lock;
use crate::timeout::Timeout;
use crate::{thread, try_result};
use libc::{EAGAIN, EBUSY, EDEADLK, EPERM, ETIMEDOUT, c_int};
use std::marker::PhantomData;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// glibc's `__kind`. Static initialisers compile these numbers into programs, so they are fixed.
#[derive(Clone, Copy)]
pub struct Kind(pub u16);

const TYPE: u16 = 3;
const RECURSIVE: u16 = 1;
const ERROR_CHECKING: u16 = 2;
const ROBUST: u16 = 16;
/// glibc sets it in robust mutexes too.
const SHARED: u16 = 128;
/// Robust, priority-inheriting, priority-protecting and process-shared.
const NEEDS_GLIBC: u16 = ROBUST | 32 | 64 | SHARED;

impl Kind {
    /// What glibc stores in a destroyed mutex. Later calls then go to glibc, which refuses them.
    pub const DESTROYED: Self = Self(u16::MAX);
    pub const RECURSIVE: Self = Self(RECURSIVE);
    /// A bit that glibc does not use. The checks set it in a mutex of ours when they first meet it.
    pub const SEEN: u16 = 1 << 12;

    pub fn is_shared(self) -> bool {
        self.0 & SHARED != 0
    }

    #[inline(always)]
    pub fn is_normal(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn needs_glibc(self) -> bool {
        self.0 & NEEDS_GLIBC != 0
    }

    pub fn is_robust(self) -> bool {
        self.0 & ROBUST != 0
    }

    /// Without the hints about spinning and elision, which would only keep it off the fast path.
    pub fn simplified(self) -> Self {
        Self(if self.has_owner() { self.0 & TYPE } else { 0 })
    }

    #[inline(always)]
    pub fn has_owner(self) -> bool {
        matches!(self.0 & TYPE, RECURSIVE | ERROR_CHECKING)
    }

    #[inline(always)]
    fn is_recursive(self) -> bool {
        self.0 & TYPE == RECURSIVE
    }
}

const OWNER: u32 = thread::ID_LIMIT - 1;
/// The count wraps at 1024 waits. A destroy at just that moment is not refused, as it should be.
const ONE_COND_WAIT: u32 = thread::ID_LIMIT;

/// A mutex of ours, with the lock `L`. The table in `mod.rs` says where its parts lie.
#[repr(transparent)]
pub struct Replaced<L>(Mutex, PhantomData<L>);

/// Only the owner of the lock writes these, so they need no ordering.
#[repr(C)]
struct Counts {
    users: AtomicU32,
    depth: AtomicU32,
}

impl<L: Lock> Replaced<L> {
    #[inline(always)]
    pub fn lock(&self) -> &L {
        let offset = if L::COMES_FIRST { 0 } else { 8 };
        const { assert!(size_of::<L>() <= if L::COMES_FIRST { 16 } else { 32 }) };
        // SAFETY: it fits there, and is made of atomics.
        unsafe { &*std::ptr::from_ref(self).byte_add(offset).cast() }
    }

    #[inline(always)]
    fn counts(&self) -> &Counts {
        let offset = if L::COMES_FIRST { 24 } else { 0 };
        // SAFETY: they fit there, beside the lock, and are atomics.
        unsafe { &*std::ptr::from_ref(self).byte_add(offset).cast() }
    }

    /// Gives `EBUSY` if the caller has to go on to [`Self::wait`].
    #[inline(always)]
    pub fn lock_at_once(&self, kind: Kind) -> c_int {
        self.attempt(kind, EDEADLK, L::acquire_fast)
    }

    /// Waits without trying first.
    #[inline(always)]
    pub fn lock_directly(&self, kind: Kind) -> c_int {
        self.attempt(kind, EDEADLK, |lock| lock.acquire(None))
    }

    #[inline(always)]
    pub fn try_lock(&self, kind: Kind) -> c_int {
        self.attempt(kind, EBUSY, L::try_acquire_fast)
    }

    /// Takes the lock with `acquire`. An error-checking mutex that the caller owns gives `if_owned`.
    #[inline(always)]
    fn attempt(&self, kind: Kind, if_owned: c_int, acquire: impl Fn(&L) -> bool) -> c_int {
        if !kind.has_owner() {
            return try_result(acquire(self.lock()));
        }
        let me = thread::id();
        if self.owner() == me {
            return if kind.is_recursive() {
                self.lock_again()
            } else {
                if_owned
            };
        }
        let is_taken = acquire(self.lock());
        if is_taken {
            self.add_users(me);
        }
        try_result(is_taken)
    }

    #[inline(always)]
    fn lock_again(&self) -> c_int {
        // glibc's count, which includes the first time, has 32 bits.
        match self.counts().depth.load(Relaxed) + 1 {
            u32::MAX => EAGAIN,
            depth => {
                self.counts().depth.store(depth, Relaxed);
                0
            }
        }
    }

    #[inline(always)]
    pub fn wait(&self, kind: Kind, timeout: Timeout) -> c_int {
        // glibc takes a time before the epoch to have passed, without a look at its nanoseconds.
        if timeout.time.is_some_and(|time| time.tv_sec < 0) {
            let result = self.try_lock(kind);
            return if result == 0 { 0 } else { ETIMEDOUT };
        }
        let result = timeout.run(|deadline| self.lock().acquire(deadline));
        if result == 0 && kind.has_owner() {
            self.add_users(thread::id());
        }
        result
    }

    #[inline(always)]
    pub fn unlock(&self, kind: Kind) -> c_int {
        if kind.has_owner() {
            let me = thread::id();
            if self.owner() != me {
                return EPERM;
            }
            if let Some(depth) = self.counts().depth.load(Relaxed).checked_sub(1) {
                self.counts().depth.store(depth, Relaxed);
                return 0;
            }
            self.add_users(me.wrapping_neg());
        }
        self.lock().release_fast();
        0
    }

    #[inline(always)]
    pub fn unlock_for_wait(&self, kind: Kind) -> c_int {
        if kind.has_owner() && self.owner() != thread::id() {
            return EPERM;
        }
        self.add_users(ONE_COND_WAIT);
        self.unlock(kind)
    }

    #[inline(always)]
    pub fn end_cond_wait(&self) {
        self.add_users(ONE_COND_WAIT.wrapping_neg());
    }

    #[inline(always)]
    pub fn is_in_use(&self) -> bool {
        self.lock().is_held() || self.counts().users.load(Relaxed) != 0
    }

    /// How many times the caller holds a mutex whose kind has owners.
    pub fn own_depth(&self) -> u32 {
        u32::from(self.owner() == thread::id()) * (self.counts().depth.load(Relaxed) + 1)
    }

    #[inline(always)]
    fn owner(&self) -> u32 {
        self.counts().users.load(Relaxed) & OWNER
    }

    #[inline(always)]
    fn add_users(&self, change: u32) {
        let users = self.counts().users.load(Relaxed).wrapping_add(change);
        self.counts().users.store(users, Relaxed);
    }
}
