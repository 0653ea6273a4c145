//! The condition variable, for guards.

use super::{Guard, RawLock};
use crate::lock::{RawCondvar, abort_on_unwind};
use crate::sys::Deadline;
use lock_api::RawMutex;
use std::time::Duration;

/// A place to wait for a change to the data behind a [`Lock`](super::Lock). It has no spurious
/// wake-ups, but another thread may get to the data first, so wait in a loop.
#[derive(Default)]
pub struct Condvar(RawCondvar);

impl Condvar {
    /// A condition variable with no waiters.
    pub const fn new() -> Self {
        // SAFETY: zeros are an empty queue.
        unsafe { std::mem::zeroed() }
    }

    /// Releases the lock, waits to be notified, and takes the lock again.
    pub fn wait<R: RawLock, T: ?Sized>(&self, guard: &mut Guard<'_, R, T>) {
        self.wait_until(guard, None);
    }

    /// Like [`Self::wait`], but returns false if `timeout` passes first.
    pub fn wait_for<R: RawLock, T: ?Sized>(
        &self,
        guard: &mut Guard<'_, R, T>,
        timeout: Duration,
    ) -> bool {
        self.wait_until(guard, Some(&Deadline::after(timeout)))
    }

    fn wait_until<R: RawLock, T: ?Sized>(
        &self,
        guard: &mut Guard<'_, R, T>,
        deadline: Option<&Deadline>,
    ) -> bool {
        // SAFETY: the lock is released only below, and is held again before the guard can be used.
        let raw = unsafe { Guard::mutex(guard).raw() };
        // SAFETY: the guard owns the lock, and stays borrowed until it does so again.
        let was_notified = self.0.wait_until(deadline, || unsafe { raw.unlock() });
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
