//! `pthread_rwlock_*`.

use crate::profile::{self, Access, Watched};
use crate::tag::Tag;
use crate::timeout::Timeout;
use crate::{fits, glibc, settings, thread, try_result};
use libc::{EDEADLK, c_int, clockid_t, pthread_rwlock_t, pthread_rwlockattr_t, timespec};
use mylib::rwlock::{Kind, RawRwLock};
use mylib::sys::atomic::AtomicU32;
use mylib::sys::atomic::Ordering::Relaxed;
use std::mem::offset_of;

/// A `pthread_rwlock_t`. Without the tag, the other fields are glibc's bytes.
#[repr(C)]
pub struct RwLock {
    lock: RawRwLock,
    _unused: [AtomicU32; 2],
    /// In glibc's `__pad2`, which static initialisers clear.
    tag: Tag,
    _rest_of_pad2: AtomicU32,
    kind: AtomicU32,
    _end: AtomicU32,
}

mylib::all_atomic!(RwLock {
    lock,
    _unused,
    tag,
    _rest_of_pad2,
    kind,
    _end
});
const _: () = assert!(fits::<RwLock, pthread_rwlock_t>());
const _: () = assert!(offset_of!(RwLock, tag) == 40 && offset_of!(RwLock, kind) == 48);
/// The offset of glibc's `__shared`.
const SHARED: usize = 28;
/// glibc's default kind, which is the only one that we replace, and the kind that holds readers back.
const PREFER_READER: u32 = 0;
const PREFER_WRITER_NONRECURSIVE: u32 = 2;

// SAFETY: each one is the C object, and is made of atomics.
unsafe impl glibc::Overlays<pthread_rwlock_t> for RwLock {}

impl RwLock {
    /// The id of the thread that holds the write lock, which alone changes this, or 0. It overlays
    /// glibc's `__cur_writer`, which debuggers read.
    #[inline(always)]
    fn writer(&self) -> &AtomicU32 {
        self.lock.spare_word()
    }

    #[inline(always)]
    fn is_ours(&self) -> bool {
        self.tag.is_ours(|| {
            // SAFETY: that is an aligned word inside the object.
            let shared = unsafe {
                &*std::ptr::from_ref(self)
                    .byte_add(SHARED)
                    .cast::<AtomicU32>()
            };
            settings::get().replaces_rwlocks
                && shared.load(Relaxed) == 0
                && self.kind.load(Relaxed) == PREFER_READER
        })
    }

    /// Whether this is ours, is not watched, and has no writer that could be the caller.
    #[inline(always)]
    fn has_fast_path(&self) -> bool {
        self.tag.allows_fast_path() && self.writer().load(Relaxed) == 0
    }

    #[inline(always)]
    fn read(&self) -> c_int {
        let prepared = self.lock.prepare_to_read();
        if !self.has_fast_path() {
            return self.acquire(Access::Read, Timeout::NEVER);
        }
        self.lock.read_prepared(prepared, Kind::ReadersFirst);
        0
    }

    #[inline(always)]
    fn write(&self) -> c_int {
        mylib::sys::prefetch_for_write(self);
        if !self.has_fast_path() {
            return self.acquire(Access::Write, Timeout::NEVER);
        }
        self.lock.write();
        self.writer().store(thread::id(), Relaxed);
        0
    }

    #[inline(never)]
    fn acquire(&self, access: Access, timeout: Timeout) -> c_int {
        // Unlike its mutex, glibc's rwlock refuses a bad time even when it is free.
        if let Err(error) = timeout.deadline() {
            return error;
        }
        // A writer that asks again is refused, so there is no wait and no lock order to record.
        if !settings::get().is_profiling || self.is_my_write_lock() {
            return self.wait_within(access, timeout);
        }
        profile::acquire(self, access, timeout)
    }

    #[inline(always)]
    fn is_my_write_lock(&self) -> bool {
        self.tag.is_set() && self.writer().load(Relaxed) == thread::id()
    }

    #[inline(always)]
    fn try_acquire(&self, access: Access) -> c_int {
        match settings::get().is_profiling {
            true => self.try_watched(access),
            false => self.attempt(access),
        }
    }

    #[inline(never)]
    fn try_watched(&self, access: Access) -> c_int {
        profile::try_acquire(self, access, || self.attempt(access))
    }

    #[inline(never)]
    fn wait_within(&self, access: Access, timeout: Timeout) -> c_int {
        if !self.is_ours() {
            return match (access, timeout.time) {
                (Access::Read, None) => glibc::rwlock_rdlock(self),
                (Access::Read, Some(time)) => glibc::rwlock_clockrdlock(self, timeout.clock, time),
                (_, None) => glibc::rwlock_wrlock(self),
                (_, Some(time)) => glibc::rwlock_clockwrlock(self, timeout.clock, time),
            };
        }
        let me = thread::id();
        if self.writer().load(Relaxed) == me {
            return EDEADLK;
        }
        if access == Access::Read {
            return timeout.run(|deadline| self.lock.read_as(Kind::ReadersFirst, deadline));
        }
        let result = timeout.run(|deadline| self.lock.write_until(deadline));
        if result == 0 {
            self.writer().store(me, Relaxed);
        }
        result
    }

    #[inline(always)]
    fn unlock(&self) -> c_int {
        if !self.has_fast_path() {
            return self.unlock_otherwise();
        }
        self.lock.unlock_read_as(Kind::ReadersFirst);
        0
    }

    #[inline(never)]
    extern "C" fn unlock_otherwise(&self) -> c_int {
        match self.tag.allows_fast_path() {
            true => self.unlock_ours(),
            false => self.unlock_in_general(),
        }
    }

    #[inline(never)]
    extern "C" fn unlock_in_general(&self) -> c_int {
        let unlock = || match self.is_ours() {
            true => self.unlock_ours(),
            false => glibc::rwlock_unlock(self),
        };
        match settings::get().is_profiling {
            true => profile::release(self, unlock),
            false => unlock(),
        }
    }

    #[inline(always)]
    fn unlock_ours(&self) -> c_int {
        if self.writer().load(Relaxed) == 0 {
            self.lock.unlock_read_as(Kind::ReadersFirst);
        } else {
            self.writer().store(0, Relaxed);
            self.lock.unlock_write();
        }
        0
    }
}

impl Watched for RwLock {
    #[inline(always)]
    fn attempt(&self, access: Access) -> c_int {
        match (access, self.is_ours()) {
            (Access::Read, false) => glibc::rwlock_tryrdlock(self),
            (_, false) => glibc::rwlock_trywrlock(self),
            (Access::Read, true) => try_result(self.lock.try_read_as(Kind::ReadersFirst)),
            (_, true) => {
                let is_taken = self.lock.try_write();
                if is_taken {
                    self.writer().store(thread::id(), Relaxed);
                }
                try_result(is_taken)
            }
        }
    }

    fn wait(&self, access: Access, timeout: Timeout) -> c_int {
        self.wait_within(access, timeout)
    }

    fn is_new(&self) -> bool {
        !self.tag.is_set() && self.is_ours()
    }

    fn holds_readers_back(&self) -> bool {
        self.kind.load(Relaxed) == PREFER_WRITER_NONRECURSIVE
    }
}

export! {
    fn pthread_rwlock_init | __pthread_rwlock_init(
        lock: &RwLock,
        attributes: Option<&pthread_rwlockattr_t>
    ) {
        // For a private lock this leaves zeros and the kind, as a static initialiser does.
        let result = glibc::rwlock_init(lock, attributes);
        // This adds the tag, if the lock is to be ours.
        lock.is_ours();
        if settings::get().is_profiling {
            profile::initialised(lock);
        }
        result
    }

    fn pthread_rwlock_destroy | __pthread_rwlock_destroy(lock: &RwLock) {
        if settings::get().is_profiling {
            profile::destroyed(lock);
        }
        if lock.is_ours() { 0 } else { glibc::rwlock_destroy(lock) }
    }

    fn pthread_rwlock_rdlock | __pthread_rwlock_rdlock(lock: &RwLock) {
        lock.read()
    }

    fn pthread_rwlock_wrlock | __pthread_rwlock_wrlock(lock: &RwLock) {
        lock.write()
    }

    fn pthread_rwlock_tryrdlock | __pthread_rwlock_tryrdlock(lock: &RwLock) {
        lock.try_acquire(Access::Read)
    }

    fn pthread_rwlock_trywrlock | __pthread_rwlock_trywrlock(lock: &RwLock) {
        lock.try_acquire(Access::Write)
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
