//! The calls that miss the shortcut, but can still be quick.
//!
//! Each picks a function that was compiled for the settings, and jumps to it. Whatever is unusual
//! goes on to the general path, which starts afresh.

use super::Mutex;
use super::algorithms::{Mcs, Ticket};
use super::lock::Lock;
use crate::settings::{self, Algorithm};
use crate::{glibc, profile};
use libc::{EBUSY, c_int};
use mylib::lock::RawMutex;

/// Evaluates `$ours` with `$lock` as the chosen algorithm, if the settings have been read.
macro_rules! specialise {
    ($settings:pat, $lock:ident => $ours:expr, glibc => $glibc:expr, $otherwise:expr) => {
        match settings::if_read().map(|settings| (settings.mutex, settings)) {
            Some((Algorithm::Adaptive, $settings)) => {
                type $lock = RawMutex;
                $ours
            }
            Some((Algorithm::Ticket, $settings)) => {
                type $lock = Ticket;
                $ours
            }
            Some((Algorithm::Mcs, $settings)) => {
                type $lock = Mcs;
                $ours
            }
            Some((Algorithm::Glibc, settings)) if !settings.is_profiling => $glibc,
            _ => $otherwise,
        }
    };
}

#[inline(never)]
pub extern "C" fn lock(mutex: &Mutex) -> c_int {
    specialise!(
        settings, L => lock_as::<L>(mutex, settings.is_profiling),
        glibc => glibc::mutex_lock(mutex),
        mutex.lock_in_general()
    )
}

/// For a normal, adaptive mutex that has missed the shortcut, which is nearly always for a profile.
#[inline(always)]
pub fn lock_profiled(mutex: &Mutex) -> c_int {
    lock_normal::<RawMutex, true>(mutex)
}

#[inline(always)]
fn lock_as<L: Lock>(mutex: &Mutex, is_profiling: bool) -> c_int {
    match (mutex.kind().is_normal(), is_profiling) {
        (true, false) => lock_normal::<L, false>(mutex),
        (true, true) => lock_normal::<L, true>(mutex),
        (false, false) if !mutex.kind().needs_glibc() => lock_with_owner::<L>(mutex),
        (false, _) => mutex.lock_in_general(),
    }
}

#[inline(never)]
extern "C" fn lock_normal<L: Lock, const IS_PROFILING: bool>(mutex: &Mutex) -> c_int {
    match mutex.view::<L>().lock.enter() {
        true if IS_PROFILING => profile::acquired(mutex),
        true => 0,
        false => mutex.lock_in_general(),
    }
}

#[inline(never)]
extern "C" fn lock_with_owner<L: Lock>(mutex: &Mutex) -> c_int {
    match mutex.view::<L>().lock_at_once(mutex.kind()) {
        EBUSY => mutex.lock_in_general(),
        result => result,
    }
}

#[inline(never)]
pub extern "C" fn unlock(mutex: &Mutex) -> c_int {
    specialise!(
        _, L => if mutex.kind().is_normal() { unlock_normal::<L>(mutex) } else { unlock_other::<L>(mutex) },
        glibc => glibc::mutex_unlock(mutex),
        mutex.unlock_in_general()
    )
}

#[inline(never)]
extern "C" fn unlock_normal<L: Lock>(mutex: &Mutex) -> c_int {
    mutex.view::<L>().lock.leave();
    0
}

#[inline(never)]
extern "C" fn unlock_other<L: Lock>(mutex: &Mutex) -> c_int {
    match mutex.kind() {
        kind if kind.needs_glibc() => mutex.unlock_in_general(),
        kind => mutex.view::<L>().unlock(kind),
    }
}
