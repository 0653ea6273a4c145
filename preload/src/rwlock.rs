//! `pthread_rwlock_*`.

use crate::profile::{self, Access};
use crate::tag::Tag;
use crate::timeout::Timeout;
use crate::{fits, glibc, settings, thread, tried};
use libc::{EBUSY, EDEADLK, c_int, clockid_t, pthread_rwlock_t, pthread_rwlockattr_t, timespec};
use mylib::rwlock::{Kind, RawRwLock};
use std::mem::offset_of;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// A `pthread_rwlock_t`. Without the tag, the other fields are glibc's bytes.
#[repr(C)]
pub struct RwLock {
    lock: RawRwLock,
    /// The id of the thread that holds the write lock, which alone changes this, or 0.
    writer: AtomicU32,
    _unused: AtomicU32,
    /// In glibc's `__pad2`, which static initialisers clear.
    tag: Tag,
    _rest_of_pad2: AtomicU32,
    kind: AtomicU32,
}

const _: () = assert!(fits::<RwLock, pthread_rwlock_t>());
const _: () = assert!(offset_of!(RwLock, tag) == 40 && offset_of!(RwLock, kind) == 48);
/// The offset of glibc's `__shared`.
const SHARED: usize = 28;
/// glibc's kinds besides the default.
const PREFER_WRITER: u32 = 1;
const PREFER_WRITER_NONRECURSIVE: u32 = 2;

// SAFETY: each one is the C object, and is made of atomics.
unsafe impl glibc::Over<pthread_rwlock_t> for RwLock {}

impl RwLock {
    #[inline(always)]
    fn is_ours(&self) -> bool {
        self.tag.is_ours(|| {
            // SAFETY: that is an aligned word inside the object.
            let shared = unsafe {
                &*std::ptr::from_ref(self)
                    .byte_add(SHARED)
                    .cast::<AtomicU32>()
            };
            settings::get().replaces_rwlocks && shared.load(Relaxed) == 0
        })
    }

    #[inline(always)]
    fn kind(&self) -> Kind {
        match self.kind.load(Relaxed) {
            PREFER_WRITER => Kind::WritersFirst,
            PREFER_WRITER_NONRECURSIVE => Kind::WritersAlwaysFirst,
            _ => Kind::ReadersFirst,
        }
    }

    /// Whether this is ours, with no profile to keep and no writer that could be the caller.
    #[inline(always)]
    fn has_shortcut(&self) -> bool {
        self.tag.allows_shortcut() && self.writer.load(Relaxed) == 0
    }

    #[inline(always)]
    fn read(&self) -> c_int {
        let prepared = self.lock.prepare_to_read();
        if !self.has_shortcut() {
            return self.acquire(Access::Read, Timeout::NEVER);
        }
        // Each arm has a constant kind, and a reader is the same in the first two of glibc's.
        match self.kind.load(Relaxed) {
            PREFER_WRITER_NONRECURSIVE => {
                self.lock.read_prepared(prepared, Kind::WritersAlwaysFirst)
            }
            _ => self.lock.read_prepared(prepared, Kind::ReadersFirst),
        }
        0
    }

    #[inline(always)]
    fn write(&self) -> c_int {
        mylib::sys::prefetch_for_write(self);
        if !self.has_shortcut() {
            return self.acquire(Access::Write, Timeout::NEVER);
        }
        self.lock.write_as(self.kind(), None);
        self.writer.store(thread::id(), Relaxed);
        0
    }

    #[inline(never)]
    fn acquire(&self, access: Access, timeout: Timeout) -> c_int {
        // Unlike its mutex, glibc's rwlock refuses a bad time even when it is free.
        if let Err(error) = timeout.deadline() {
            return error;
        }
        if !settings::get().is_profiling {
            return self.wait(access, timeout);
        }
        let at_once = self.attempt(access);
        profile::acquire(self, access, at_once, move || self.wait(access, timeout))
    }

    #[inline(never)]
    fn wait(&self, access: Access, timeout: Timeout) -> c_int {
        if !self.is_ours() {
            return match (access, timeout.time) {
                (Access::Read, None) => glibc::rwlock_rdlock(self),
                (Access::Read, Some(time)) => glibc::rwlock_clockrdlock(self, timeout.clock, time),
                (_, None) => glibc::rwlock_wrlock(self),
                (_, Some(time)) => glibc::rwlock_clockwrlock(self, timeout.clock, time),
            };
        }
        let me = thread::id();
        if self.writer.load(Relaxed) == me {
            return EDEADLK;
        }
        if access == Access::Read {
            return timeout.bound(|deadline| self.lock.read_as(self.kind(), deadline));
        }
        let result = timeout.bound(|deadline| self.lock.write_as(self.kind(), deadline));
        if result == 0 {
            self.writer.store(me, Relaxed);
        }
        result
    }

    #[inline(always)]
    fn attempt(&self, access: Access) -> c_int {
        match (access, self.is_ours()) {
            (Access::Read, false) => glibc::rwlock_tryrdlock(self),
            (_, false) => glibc::rwlock_trywrlock(self),
            (Access::Read, true) => tried(self.lock.try_read_as(self.kind())),
            (_, true) if self.lock.try_write() => {
                self.writer.store(thread::id(), Relaxed);
                0
            }
            (_, true) => EBUSY,
        }
    }

    #[inline(always)]
    fn unlock(&self) -> c_int {
        if !self.has_shortcut() {
            return self.unlock_otherwise();
        }
        // A reader leaves alike in all of glibc's kinds.
        self.lock.unlock_read_as(Kind::ReadersFirst);
        0
    }

    #[inline(never)]
    extern "C" fn unlock_otherwise(&self) -> c_int {
        if !self.is_ours() {
            return glibc::rwlock_unlock(self);
        }
        if self.writer.load(Relaxed) == 0 {
            self.lock.unlock_read_as(self.kind());
        } else {
            self.writer.store(0, Relaxed);
            self.lock.unlock_write_as(self.kind());
        }
        0
    }
}

export! {
    fn pthread_rwlock_init | __pthread_rwlock_init(
        lock: &RwLock,
        attributes: Option<&pthread_rwlockattr_t>
    ) {
        // For a private lock this leaves zeros and the kind, as a static initialiser does.
        let result = glibc::rwlock_init(lock, attributes);
        lock.is_ours();
        result
    }

    fn pthread_rwlock_destroy | __pthread_rwlock_destroy(lock: &RwLock) {
        if lock.is_ours() { 0 } else { glibc::rwlock_destroy(lock) }
    }

    fn pthread_rwlock_rdlock | __pthread_rwlock_rdlock(lock: &RwLock) {
        lock.read()
    }

    fn pthread_rwlock_wrlock | __pthread_rwlock_wrlock(lock: &RwLock) {
        lock.write()
    }

    fn pthread_rwlock_tryrdlock | __pthread_rwlock_tryrdlock(lock: &RwLock) {
        profile::tried(lock, lock.attempt(Access::Read))
    }

    fn pthread_rwlock_trywrlock | __pthread_rwlock_trywrlock(lock: &RwLock) {
        profile::tried(lock, lock.attempt(Access::Write))
    }

    fn pthread_rwlock_timedrdlock(lock: &RwLock, time: Option<&timespec>) {
        lock.acquire(Access::Read, Timeout::realtime(time))
    }

    fn pthread_rwlock_timedwrlock(lock: &RwLock, time: Option<&timespec>) {
        lock.acquire(Access::Write, Timeout::realtime(time))
    }

    fn pthread_rwlock_clockrdlock(lock: &RwLock, clock: clockid_t, time: Option<&timespec>) {
        lock.acquire(Access::Read, Timeout { clock, time })
    }

    fn pthread_rwlock_clockwrlock(lock: &RwLock, clock: clockid_t, time: Option<&timespec>) {
        lock.acquire(Access::Write, Timeout { clock, time })
    }

    fn pthread_rwlock_unlock | __pthread_rwlock_unlock(lock: &RwLock) {
        lock.unlock()
    }
}
