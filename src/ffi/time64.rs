//! The timed functions again, for a 32-bit program with a 64-bit `time_t`. `prologue.h` picks them.

use super::cond::{mylib_cond_t, wait_by};
use super::mutex::{lock_by, mylib_mutex_t};
use super::rwlock::{mylib_rwlock_t, read_by, write_by};
use crate::sys::Time64;
use libc::{CLOCK_REALTIME, c_int, clockid_t};

/// Each pair is exported with `64` after its names, and reports misuse under the plain ones.
macro_rules! twins {
    ($($timed:ident, $clocked:ident = $by:ident($($object:ident: $type:ty),+);)*) => {$(
        #[unsafe(export_name = concat!(stringify!($timed), "64"))]
        unsafe extern "C" fn $timed($($object: *mut $type,)+ deadline: *const Time64) -> c_int {
            // SAFETY: the contract of the C API.
            unsafe { $by(stringify!($timed), $($object,)+ CLOCK_REALTIME, deadline) }
        }

        #[unsafe(export_name = concat!(stringify!($clocked), "64"))]
        unsafe extern "C" fn $clocked(
            $($object: *mut $type,)+
            clock: clockid_t,
            deadline: *const Time64,
        ) -> c_int {
            // SAFETY: the contract of the C API.
            unsafe { $by(stringify!($clocked), $($object,)+ clock, deadline) }
        }
    )*};
}

twins! {
    mylib_cond_timedwait, mylib_cond_clockwait = wait_by(c: mylib_cond_t, m: mylib_mutex_t);
    mylib_mutex_timedlock, mylib_mutex_clocklock = lock_by(l: mylib_mutex_t);
    mylib_rwlock_timedrlock, mylib_rwlock_clockrlock = read_by(l: mylib_rwlock_t);
    mylib_rwlock_timedwlock, mylib_rwlock_clockwlock = write_by(l: mylib_rwlock_t);
}
