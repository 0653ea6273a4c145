//! The specialised path, for a mutex whose kind or algorithm is not the default.
//!
//! Each call picks a function that was compiled for that algorithm, and jumps to it. A call that is
//! watched, or has to wait, goes on to the general path, which starts afresh.

use super::Mutex;
use super::algorithms::{Plugin, with_algorithm};
use super::lock::Lock;
use crate::glibc;
use crate::settings::{self, Algorithm};
use libc::{EBUSY, c_int};

/// The algorithm behind the mutex, unless the settings are unread or calls are watched.
#[inline(always)]
fn algorithm(mutex: &Mutex) -> Option<Algorithm> {
    let settings = settings::if_read().filter(|settings| !settings.is_profiling)?;
    Some(match mutex.kind().needs_glibc() {
        true => Algorithm::Glibc,
        false => settings.mutex,
    })
}

#[inline(never)]
pub extern "C" fn lock(mutex: &Mutex) -> c_int {
    match algorithm(mutex) {
        None => mutex.lock_in_general(),
        Some(Algorithm::Plugin) => lock_plugin(mutex),
        Some(algorithm) => with_algorithm!(
            algorithm,
            L => if mutex.kind().is_normal() { lock_normal::<L>(mutex) } else { lock_with_owner::<L>(mutex) },
            glibc::mutex_lock(mutex)
        ),
    }
}

/// This makes no try first, which would change the order in which the plug-in serves its waiters.
#[inline(never)]
extern "C" fn lock_plugin(mutex: &Mutex) -> c_int {
    mutex.view::<Plugin>().lock_directly(mutex.kind())
}

#[inline(never)]
extern "C" fn lock_normal<L: Lock>(mutex: &Mutex) -> c_int {
    let is_taken = mutex.view::<L>().lock().acquire_fast();
    match is_taken {
        true => 0,
        false => mutex.lock_in_general(),
    }
}

#[inline(never)]
extern "C" fn lock_with_owner<L: Lock>(mutex: &Mutex) -> c_int {
    let result = mutex.view::<L>().lock_at_once(mutex.kind());
    match result {
        EBUSY => mutex.lock_in_general(),
        result => result,
    }
}

#[inline(never)]
pub extern "C" fn unlock(mutex: &Mutex) -> c_int {
    let Some(algorithm) = algorithm(mutex) else {
        return mutex.unlock_in_general();
    };
    with_algorithm!(
        algorithm,
        L => if mutex.kind().is_normal() { unlock_normal::<L>(mutex) } else { unlock_with_owner::<L>(mutex) },
        glibc::mutex_unlock(mutex)
    )
}

#[inline(never)]
extern "C" fn unlock_normal<L: Lock>(mutex: &Mutex) -> c_int {
    mutex.view::<L>().lock().release_fast();
    0
}

#[inline(never)]
extern "C" fn unlock_with_owner<L: Lock>(mutex: &Mutex) -> c_int {
    mutex.view::<L>().unlock(mutex.kind())
}
