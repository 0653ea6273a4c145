//! A mutex under a profile or the checks, which hear only of the first lock and the last unlock.

use super::algorithms::{Adaptive, with_algorithm};
use super::kinds::Kind;
use super::lock::Lock;
use super::{Mutex, dispatch};
use crate::profile::{self, Access, Watched};
use crate::settings::{self, Algorithm};
use crate::timeout::Timeout;
use crate::{glibc, tried};
use libc::c_int;
use std::sync::atomic::Ordering::Relaxed;

impl Mutex {
    /// The lock, if the mutex is adaptive and of the default kind.
    #[inline(always)]
    pub(super) fn plain(&self) -> Option<&Adaptive> {
        let is_plain = self.kind().is_normal() && settings::get().mutex == Algorithm::Adaptive;
        is_plain.then(|| self.view::<Adaptive>().lock())
    }

    /// How many times the caller holds the mutex, if its kind knows its owner.
    #[inline(always)]
    fn own_depth(&self) -> Option<u32> {
        let depth = || dispatch!(self, |view, _| view.own_depth(), self.glibcs().own_depth());
        self.kind().has_owner().then(depth)
    }

    #[inline(always)]
    fn is_mine(&self) -> bool {
        self.own_depth().is_some_and(|depth| depth > 0)
    }

    #[inline(never)]
    pub(super) fn lock_watched(&self, timeout: Timeout) -> c_int {
        match self.is_mine() {
            true => profile::taken_again(self, self.lock_unwatched(timeout)),
            false => profile::acquire(self, Access::Mutex, timeout),
        }
    }

    #[inline(never)]
    pub(super) fn try_lock_watched(&self) -> c_int {
        match self.is_mine() {
            true => profile::taken_again(self, self.try_lock_unwatched()),
            false => profile::try_acquire(self, Access::Mutex, || self.try_lock_unwatched()),
        }
    }

    /// Runs `unlock`, and tells whoever watches if that frees the mutex.
    #[inline(always)]
    pub fn release(&self, unlock: impl FnOnce() -> c_int) -> c_int {
        match settings::get().is_profiling && self.own_depth().is_none_or(|depth| depth == 1) {
            true => profile::release(self, unlock),
            false => unlock(),
        }
    }

    /// Follows a wait of glibc's, ahead of which [`Self::release`] ran with nothing to do.
    pub fn note_retaken(&self) {
        if settings::get().is_profiling && self.own_depth().is_none_or(|depth| depth == 1) {
            profile::retaken(self);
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
        match self.plain() {
            Some(lock) => tried(lock.enter()),
            None => self.attempt_in_general(),
        }
    }

    fn wait(&self, _: Access, timeout: Timeout) -> c_int {
        self.wait_within(timeout)
    }

    fn is_new(&self) -> bool {
        let is_unseen = |kind| kind & Kind::SEEN == 0;
        self.is_ours()
            && is_unseen(self.kind().0)
            && is_unseen(self.kind_bits().fetch_or(Kind::SEEN, Relaxed))
    }

    fn is_checkable(&self) -> bool {
        !self.kind().is_shared()
    }
}
