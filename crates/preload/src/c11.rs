//! C11's `mtx_*` and `cnd_*`. In glibc their objects are those of pthreads under other names, and a
//! program may mix the two families on one object.

use crate::cond::Cond;
use crate::mutex::Mutex;
use crate::timeout::Timeout;
use libc::{EBUSY, ENOMEM, ETIMEDOUT, c_int, timespec};

/// `mtx_plain` and `mtx_timed`, each with `mtx_recursive`.
const RECURSIVE_TYPES: [c_int; 2] = [1, 3];

/// C11's result for that of pthreads.
#[inline(always)]
fn result(error: c_int) -> c_int {
    const THRD_SUCCESS: c_int = 0;
    const THRD_BUSY: c_int = 1;
    const THRD_ERROR: c_int = 2;
    const THRD_NOMEM: c_int = 3;
    const THRD_TIMEDOUT: c_int = 4;
    match error {
        0 => THRD_SUCCESS,
        EBUSY => THRD_BUSY,
        ENOMEM => THRD_NOMEM,
        ETIMEDOUT => THRD_TIMEDOUT,
        _ => THRD_ERROR,
    }
}

#[unsafe(no_mangle)]
extern "C" fn preload_c11_result(error: c_int) -> c_int {
    result(error)
}

export! {
    fn mtx_init(mutex: &Mutex, kind: c_int) {
        mutex.init_private(RECURSIVE_TYPES.contains(&kind));
        result(0)
    }

    fn mtx_destroy(mutex: &Mutex) {
        result(mutex.destroy())
    }

    fn mtx_lock(mutex: &Mutex) {
        result(mutex.lock())
    }

    fn mtx_trylock(mutex: &Mutex) {
        result(mutex.try_lock())
    }

    fn mtx_timedlock(mutex: &Mutex, time: Option<&timespec>) {
        result(mutex.lock_within(Timeout::realtime(time)))
    }

    fn mtx_unlock(mutex: &Mutex) {
        result(mutex.unlock())
    }

    fn cnd_init(cond: &Cond) {
        result(cond.init(None))
    }

    fn cnd_destroy(cond: &Cond) {
        result(cond.destroy())
    }

    fn cnd_signal(cond: &Cond) {
        result(cond.signal())
    }

    fn cnd_broadcast(cond: &Cond) {
        result(cond.broadcast())
    }
}

export_from_c! {
    cnd_wait => preload_cnd_wait;
    cnd_timedwait => preload_cnd_timedwait;
}
