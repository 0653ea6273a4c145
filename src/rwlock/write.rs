//! Taking and releasing the write lock.

use super::RawRwLock;
use super::state::{MODE, ONE_WAITING, State, WAITING, WRITER};
use super::topic::{A_WRITER_LEFT, EMPTY, NO_WRITERS};
use crate::sys::Deadline;
use crate::sys::atomic::Ordering::SeqCst;
use crate::wait::Channel::Topics;
use crate::wait::{self, Crowd};
use std::time::Duration;

impl RawRwLock {
    /// Takes the write lock.
    #[inline]
    pub fn write(&self) {
        self.write_until(None);
    }

    /// Takes the write lock, unless the deadline comes first.
    #[inline]
    pub fn write_until(&self, deadline: Option<&Deadline>) -> bool {
        self.write_at_once() || self.write_contended(deadline)
    }

    /// Takes the write lock if nobody holds the lock or is owed it.
    #[inline]
    pub fn try_write(&self) -> bool {
        self.write_at_once() || {
            self.settle();
            // A try must not wait for another thread's withdrawal.
            let now = Deadline::after(Duration::ZERO);
            self.load().readers() == 0 && self.withdraw_slots(Some(&now)) && self.write_at_once()
        }
    }

    #[inline(always)]
    fn write_at_once(&self) -> bool {
        let entered = self.change(State(0), State(WRITER));
        if entered {
            self.history.note_write();
        }
        entered
    }

    #[cold]
    #[inline(never)]
    fn write_contended(&self, deadline: Option<&Deadline>) -> bool {
        self.settle();
        // Retrying unannounced lets the threads that are running get on undisturbed.
        let mut entered = false;
        if !self.load().has(MODE | WAITING) {
            wait::back_off(wait::Contest::Shared, || {
                let state = self.load();
                entered = state == State(0) && self.write_at_once();
                entered || state.has(MODE | WAITING)
            });
        }
        entered || self.write_in_line(deadline)
    }

    fn write_in_line(&self, deadline: Option<&Deadline>) -> bool {
        // From here on no reader turns the slots on again.
        self.state.fetch_add(ONE_WAITING, SeqCst);
        let enter = || {
            self.update(|state| {
                state
                    .admits_writer()
                    .then_some(State(state.0 - ONE_WAITING + WRITER))
            })
        };
        let entered = self.withdraw_slots(deadline) && self.line.lock_until(deadline) && {
            let entered = enter()
                || self
                    .bell
                    .wait_until(Topics(EMPTY), Crowd::UNKNOWN, deadline, enter);
            self.line.unlock();
            entered
        };
        if entered {
            self.history.note_write();
        } else {
            self.bell
                .ring_after(Topics(NO_WRITERS | A_WRITER_LEFT), || {
                    self.state.fetch_sub(ONE_WAITING, SeqCst)
                });
        }
        entered
    }

    /// Releases the write lock.
    #[inline(always)]
    pub fn unlock_write(&self) {
        // With writers waiting, patient readers would only wake to go back to sleep. Should the last
        // of those writers give up just now, the readers wake when their patience ends.
        let patient_readers = if self.load().has(WAITING) {
            0
        } else {
            NO_WRITERS
        };
        self.bell
            .ring_after(Topics(patient_readers | A_WRITER_LEFT | EMPTY), || {
                self.state.fetch_and(!WRITER, SeqCst);
            });
    }
}
