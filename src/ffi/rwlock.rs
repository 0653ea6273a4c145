//! `mylib_rwlock_*`.

use super::arguments::{Storage, destroy, enter, init, timed_lock, tried};
use crate::observe::Access::{Read, Write};
use crate::observe::{Holder, Observable};
use crate::rwlock::Admission::BehindWriters;
use crate::rwlock::RawRwLock;
use crate::sys::Time;
use libc::{CLOCK_REALTIME, c_int, clockid_t, timespec};

/// A lock for many readers or one writer.
///
/// Waiting writers hold back new readers, yet neither side can starve. A reader that has to wait
/// goes after the writers that were asleep when it came, unless a read lock keeps them all waiting
/// for over 0.3 s. While writes are rare, a read writes no cache line that another thread uses.
///
/// Any thread may release a read lock, and a holder may read again past a waiting writer. In fixed
/// memory those cannot both be exact without letting writers starve, so the promises rank like this:
///  1. A second read never deadlocks. It can wait for a second or more if its thread has released
///     another thread's read lock, or has read through another copy of the library.
///  2. For a thread that releases its own read locks and no others, a second read is immediate,
///     however many it holds or has held.
///  3. Writers do not starve, unless readers hold 32 or more read locks each, or have had theirs
///     released by other threads or through other copies of the library.
#[repr(C, align(8))]
pub struct mylib_rwlock_t {
    opaque: [u64; 4],
}

impl Observable for mylib_rwlock_t {
    const WHAT: &'static str = "lock";
}

impl Storage for mylib_rwlock_t {
    type Object = RawRwLock;
}

#[inline(always)]
fn writer(lock: &RawRwLock) -> Holder<'_> {
    Holder(lock.spare_word())
}

/// Makes `l` an unlocked rwlock, whatever it held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_init(l: *mut mylib_rwlock_t) {
    // SAFETY: the contract of the C API.
    unsafe { init("mylib_rwlock_init", l) }
}

/// Does nothing: the lock holds no resources.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_destroy(l: *mut mylib_rwlock_t) {
    destroy("mylib_rwlock_destroy", l);
}

/// Takes a read lock. A thread that holds one may take another, even while a writer waits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_rlock(l: *mut mylib_rwlock_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_rlock", l, |call, lock| {
            call.locks(
                Read,
                || lock.try_read(BehindWriters),
                #[inline(always)]
                || lock.read(),
            );
        })
    }
}

/// Takes the write lock. The caller must not hold the lock already, not even for reading.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_wlock(l: *mut mylib_rwlock_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_wlock", l, |call, lock| {
            call.locks(
                Write,
                || writer(lock).set_if(lock.try_write()),
                #[inline(always)]
                || writer(lock).take(|| lock.write_at_once(), || lock.write()),
            );
        })
    }
}

/// Releases the write lock, or one read lock. If the lock is free, nothing changes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_unlock(l: *mut mylib_rwlock_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_unlock", l, |call, lock| {
            call.releases(
                || if lock.is_write_locked() { Write } else { Read },
                || Some(lock.is_write_locked() || lock.readers() != 0),
            );
            lock.unlock_after(|| writer(lock).clear());
        })
    }
}

/// Takes a read lock if that needs no waiting. Returns 0 or EBUSY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_tryrlock(l: *mut mylib_rwlock_t) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_tryrlock", l, |call, lock| {
            tried(call.tried(Read, lock.try_read(BehindWriters)))
        })
    }
}

/// Takes the write lock if that needs no waiting. Returns 0 or EBUSY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_trywlock(l: *mut mylib_rwlock_t) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_trywlock", l, |call, lock| {
            tried(call.tried(Write, writer(lock).set_if(lock.try_write())))
        })
    }
}

/// Turns the caller's read lock into the write lock, if no other read lock is held, and returns 0.
/// It goes ahead of waiting writers. Otherwise it returns EBUSY, and the caller still reads. It
/// never waits, since two readers that both waited to upgrade would wait for each other.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_tryupgrade(l: *mut mylib_rwlock_t) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_tryupgrade", l, |call, lock| {
            call.relies_on(Read, || lock.readers() != 0);
            let is_upgraded = writer(lock).set_if(lock.try_upgrade());
            if is_upgraded {
                call.releases(|| Read, || Some(true));
                call.took(Write);
            }
            tried(is_upgraded)
        })
    }
}

/// Turns the caller's write lock into a read lock, with no writer between. Readers that were
/// waiting for this writer may enter too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_downgrade(l: *mut mylib_rwlock_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_downgrade", l, |call, lock| {
            call.relies_on(Write, || lock.is_write_locked());
            call.releases(|| Write, || Some(true));
            writer(lock).clear();
            lock.downgrade();
            call.took(Read);
        })
    }
}

/// Takes a read lock by `deadline` on CLOCK_REALTIME. Returns 0, ETIMEDOUT or EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_timedrlock(
    l: *mut mylib_rwlock_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe { read_by("mylib_rwlock_timedrlock", l, CLOCK_REALTIME, deadline) }
}

/// Takes the write lock by `deadline` on CLOCK_REALTIME. Returns 0, ETIMEDOUT or EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_timedwlock(
    l: *mut mylib_rwlock_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe { write_by("mylib_rwlock_timedwlock", l, CLOCK_REALTIME, deadline) }
}

/// Takes a read lock by `deadline` on the given clock. Returns 0, ETIMEDOUT or EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_clockrlock(
    l: *mut mylib_rwlock_t,
    clock_id: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe { read_by("mylib_rwlock_clockrlock", l, clock_id, deadline) }
}

/// Takes the write lock by `deadline` on the given clock. Returns 0, ETIMEDOUT or EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_clockwlock(
    l: *mut mylib_rwlock_t,
    clock_id: clockid_t,
    deadline: *const timespec,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe { write_by("mylib_rwlock_clockwlock", l, clock_id, deadline) }
}

/// The timed read locks.
pub(super) unsafe fn read_by(
    function: &'static str,
    l: *mut mylib_rwlock_t,
    clock: clockid_t,
    deadline: *const impl Time,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!(function, l, |call, lock| {
            timed_lock(
                call,
                Read,
                clock,
                deadline,
                || lock.try_read(BehindWriters),
                |deadline| lock.read_until(BehindWriters, deadline),
            )
        })
    }
}

/// The timed write locks.
pub(super) unsafe fn write_by(
    function: &'static str,
    l: *mut mylib_rwlock_t,
    clock: clockid_t,
    deadline: *const impl Time,
) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!(function, l, |call, lock| {
            timed_lock(
                call,
                Write,
                clock,
                deadline,
                || writer(lock).set_if(lock.try_write()),
                |deadline| writer(lock).set_if(lock.write_until(deadline)),
            )
        })
    }
}
