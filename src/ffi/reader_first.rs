//! Read locks that do not wait for a writer's turn.

use super::arguments::{enter, tried};
use super::rwlock::mylib_rwlock_t;
use crate::observe::Access::Read;
use crate::rwlock::Admission::BehindWriters;
use crate::rwlock::Kind::FairButPassing;
use crate::sys::atomic::AtomicU32;
use libc::c_int;

/// Takes a read lock as soon as no writer holds `l`, ahead of any that wait. Readers that keep
/// overlapping can then starve a writer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_rlock_past_writers(l: *mut mylib_rwlock_t) {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_rlock_past_writers", l, |call, lock| {
            call.reads_past_writers(
                || lock.try_read_as(FairButPassing),
                #[inline(always)]
                || _ = lock.read_as(FairButPassing, None),
            );
        })
    }
}

/// Takes a read lock unless a writer holds `l`, ahead of any that wait. Returns 0 or EBUSY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_tryrlock_past_writers(l: *mut mylib_rwlock_t) -> c_int {
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_tryrlock_past_writers", l, |call, lock| {
            tried(call.tried(Read, lock.try_read_as(FairButPassing)))
        })
    }
}

/// Takes a read lock behind the writers that wait, but passes them if they have not had their turn
/// within a second. That time shrinks with each pass in the process, down to 0.25 ms. `mylib cc`
/// uses this for the textbook's lock, whose readers pass only sometimes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mylib_rwlock_rlock_patiently(l: *mut mylib_rwlock_t) {
    static PASSES: AtomicU32 = AtomicU32::new(0);
    // SAFETY: the contract of the C API.
    unsafe {
        enter!("mylib_rwlock_rlock_patiently", l, |call, lock| {
            call.reads_past_writers(
                || lock.try_read(BehindWriters),
                #[inline(always)]
                || lock.read_patiently(&PASSES),
            );
        })
    }
}
