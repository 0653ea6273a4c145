//! The condition variable, for guards.

use super::{Guard, RawLock, time_until};
use crate::lock::{RawCondvar, abort_on_unwind};
use crate::sys::Deadline;
use lock_api::RawMutex;
use std::fmt;
use std::time::{Duration, Instant};

/// A place to wait for a change to the data behind a [`Lock`](super::Lock). It has no spurious
/// wake-ups, but another thread may get to the data first, so wait in a loop.
#[derive(Default)]
pub struct Condvar(RawCondvar);

/// Whether a wait ended because its time was up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// True if the time was up.
    pub fn timed_out(self) -> bool {
        self.0
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Condvar").finish_non_exhaustive()
    }
}

impl Condvar {
    /// A condition variable with no waiters.
    pub const fn new() -> Self {
        // SAFETY: zeros are an empty queue.
        unsafe { std::mem::zeroed() }
    }

    /// Releases the lock, waits to be notified, and takes the lock again.
    pub fn wait<R: RawLock, T: ?Sized>(&self, guard: &mut Guard<'_, R, T>) {
        self.wait_by(guard, None);
    }

    /// Like [`Self::wait`], but returns false if `timeout` passes first.
    pub fn wait_for<R: RawLock, T: ?Sized>(
        &self,
        guard: &mut Guard<'_, R, T>,
        timeout: Duration,
    ) -> bool {
        self.wait_by(guard, Some(&Deadline::after(timeout)))
    }

    /// Like [`Self::wait`], but gives up at `end`.
    pub fn wait_until<R: RawLock, T: ?Sized>(
        &self,
        guard: &mut Guard<'_, R, T>,
        end: Instant,
    ) -> WaitTimeoutResult {
        WaitTimeoutResult(!self.wait_for(guard, time_until(end)))
    }

    /// Waits for as long as `condition` holds. It is tested first, and after each notification.
    pub fn wait_while<R: RawLock, T: ?Sized>(
        &self,
        guard: &mut Guard<'_, R, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) {
        while condition(guard) {
            self.wait(guard);
        }
    }

    /// Like [`Self::wait_while`], but gives up after `timeout` in all.
    pub fn wait_while_for<R: RawLock, T: ?Sized>(
        &self,
        guard: &mut Guard<'_, R, T>,
        mut condition: impl FnMut(&mut T) -> bool,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        let deadline = Deadline::after(timeout);
        while condition(guard) {
            if !self.wait_by(guard, Some(&deadline)) {
                return WaitTimeoutResult(true);
            }
        }
        WaitTimeoutResult(false)
    }

    /// Like [`Self::wait_while`], but gives up at `end`.
    pub fn wait_while_until<R: RawLock, T: ?Sized>(
        &self,
        guard: &mut Guard<'_, R, T>,
        condition: impl FnMut(&mut T) -> bool,
        end: Instant,
    ) -> WaitTimeoutResult {
        self.wait_while_for(guard, condition, time_until(end))
    }

    fn wait_by<R: RawLock, T: ?Sized>(
        &self,
        guard: &mut Guard<'_, R, T>,
        deadline: Option<&Deadline>,
    ) -> bool {
        // SAFETY: the lock is released only below, and is held again before the guard can be used.
        let raw = unsafe { Guard::mutex(guard).raw() };
        // SAFETY: the guard owns the lock, and stays borrowed until it does so again.
        let was_notified =
            (self.0).wait_returning_to(raw.0.as_mutex(), deadline, || unsafe { raw.unlock() });
        abort_on_unwind(|| raw.lock());
        was_notified
    }

    /// Wakes the thread that has waited longest, if any.
    pub fn notify_one(&self) {
        self.0.signal();
    }

    /// Wakes every waiting thread.
    pub fn notify_all(&self) {
        self.0.broadcast();
    }
}
