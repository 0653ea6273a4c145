//! A mutex under a profile or the checks. Of a recursive mutex's nested calls, only the first lock
//! and the last unlock are recorded as a hold.

use super::algorithms::{Adaptive, with_algorithm};
use super::kinds::Kind;
use super::lock::Lock;
use super::{Mutex, dispatch};
use crate::profile::{self, Access, Watched};
use crate::settings::{self, Algorithm};
use crate::timeout::Timeout;
use crate::{glibc, try_result};
use libc::c_int;
use std::sync::atomic::Ordering::Relaxed;

impl Mutex {
    /// The lock, if the mutex is adaptive and of the default kind.
    #[inline(always)]
    pub(super) fn as_normal_adaptive(&self) -> Option<&Adaptive> {
        let is_normal_adaptive =
            self.kind().is_normal() && settings::get().mutex == Algorithm::Adaptive;
        is_normal_adaptive.then(|| self.view::<Adaptive>().lock())
    }

    /// How many times the caller holds the mutex, if its kind knows its owner.
    #[inline(always)]
    fn own_depth(&self) -> Option<u32> {
        let depth = || {
            dispatch!(
                self,
                |view, _| view.own_depth(),
                self.glibc_fields().own_depth()
            )
        };
        self.kind().has_owner().then(depth)
    }

    #[inline(always)]
    fn is_held_by_caller(&self) -> bool {
        self.own_depth().is_some_and(|depth| depth > 0)
    }

    #[inline(never)]
    pub(super) fn lock_watched(&self, timeout: Timeout) -> c_int {
        match self.is_held_by_caller() {
            true => profile::taken_again(self, self.lock_unwatched(timeout)),
            false => profile::acquire(self, Access::Mutex, timeout),
        }
    }

    #[inline(never)]
    pub(super) fn try_lock_watched(&self) -> c_int {
        match self.is_held_by_caller() {
            true => profile::taken_again(self, self.try_lock_unwatched()),
            false => profile::try_acquire(self, Access::Mutex, || self.try_lock_unwatched()),
        }
    }

    /// Runs `unlock`, and records the release if calls are watched and it frees the mutex.
    #[inline(always)]
    pub fn watch_unlock(&self, unlock: impl FnOnce() -> c_int) -> c_int {
        match settings::get().is_profiling && self.own_depth().is_none_or(|depth| depth == 1) {
            true => profile::release(self, unlock),
            false => unlock(),
        }
    }

    /// Records that glibc's condition wait has locked the mutex again. The unlock inside that wait was
    /// recorded beforehand, by a [`Self::watch_unlock`] that unlocked nothing.
    pub fn note_relocked(&self) {
        if settings::get().is_profiling && self.own_depth().is_none_or(|depth| depth == 1) {
            profile::relocked(self);
        }
    }

    #[inline(never)]
    fn attempt_in_general(&self) -> c_int {
        dispatch!(
            self,
            |view, kind| view.lock_at_once(kind),
            glibc::mutex_trylock(self)
        )
    }
}

impl Watched for Mutex {
    #[inline(always)]
    fn attempt(&self, _: Access) -> c_int {
        match self.as_normal_adaptive() {
            Some(lock) => try_result(lock.acquire_fast()),
            None => self.attempt_in_general(),
        }
    }

    fn wait(&self, _: Access, timeout: Timeout) -> c_int {
        self.wait_within(timeout)
    }

    fn is_new(&self) -> bool {
        if !self.is_ours() || self.kind().0 & Kind::SEEN != 0 {
            return false;
        }
        let before = self.kind_bits().fetch_or(Kind::SEEN, Relaxed);
        before & Kind::SEEN == 0
    }

    fn is_checkable(&self) -> bool {
        !self.kind().is_shared()
    }
}
