//! Taking and releasing read locks.

use super::slots::{self, Slot};
use super::state::{HUNGRY, MODE, Mode, ONE_HUNGRY, ONE_READER, State, WAITING, WRITER};
use super::{RawRwLock, held, lay_out_of_line, topic};
use crate::sys::atomic::Ordering::SeqCst;
use crate::sys::atomic::fence;
use crate::sys::{self, Deadline};
use crate::wait::Channel::Topics;
use crate::wait::{self, Patience};
use std::time::Duration;

/// How long a thread that may or may not hold a read lock waits behind a writer before it concludes
/// that it does: a time slice, so that readers that were preempted can leave.
const DOUBT: Duration = Duration::from_millis(4);

/// What a new reader does about a waiting writer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    /// It waits, unless its thread already holds a read lock here.
    BehindWriters,
    /// It goes first, as in glibc's default rwlock. Writers can then starve.
    PastWriters,
}

impl Admission {
    fn obstacles(self) -> u64 {
        match self {
            Self::BehindWriters => WRITER | WAITING,
            Self::PastWriters => WRITER,
        }
    }
}

impl RawRwLock {
    /// Takes a read lock.
    #[inline(always)]
    pub fn read(&self) {
        self.read_until(Admission::BehindWriters, None);
    }

    /// Takes a read lock, unless the deadline comes first.
    #[inline(always)]
    pub fn read_until(&self, admission: Admission, deadline: Option<&Deadline>) -> bool {
        if self.load().mode() == Mode::Plain
            && let Some(slot) = slots::first_if_free()
        {
            slot.mark(self.address());
            // Pairs with the heavy fence of a withdrawal: it sees the mark, or we see its mode.
            sys::light_fence();
            return self.load().mode() == Mode::Plain
                || self.back_out_and_read(slot, admission, deadline);
        }
        lay_out_of_line();
        self.read_otherwise(admission, deadline)
    }

    #[cold]
    #[inline(never)]
    fn back_out_and_read(
        &self,
        slot: Slot,
        admission: Admission,
        deadline: Option<&Deadline>,
    ) -> bool {
        self.leave_slot(slot);
        self.read_otherwise(admission, deadline)
    }

    #[inline(never)]
    fn read_otherwise(&self, admission: Admission, deadline: Option<&Deadline>) -> bool {
        self.read_at_once() || self.read_contended(admission, deadline)
    }

    /// Takes a read lock if that needs no waiting.
    #[inline]
    pub fn try_read(&self, admission: Admission) -> bool {
        self.read_at_once() || {
            self.settle();
            let may_be_reading = self.is_read_by_this_thread() || held::has_overflowed();
            (may_be_reading && self.read_again()) || self.count_reader(admission.obstacles(), 0)
        }
    }

    /// One try, which heeds every writer.
    #[inline(always)]
    fn read_at_once(&self) -> bool {
        let state = self.load();
        if state.uses_slots() && self.read_in_slot(state.mode()) {
            return true;
        }
        let entered = !state.has(WRITER | WAITING) && self.change(state, state.with_reader_added());
        if entered {
            held::add(self.address());
            if !state.has(MODE) {
                self.note_counted_read();
            }
        }
        entered
    }

    #[inline(always)]
    fn read_in_slot(&self, mode: Mode) -> bool {
        let Some(slot) = slots::first_if_free().or_else(slots::find_free) else {
            return false;
        };
        slot.mark(self.address());
        // Pairs with the fence of a withdrawal: it sees the mark, or we see its mode.
        let entered = if mode == Mode::Plain {
            sys::light_fence();
            self.load().mode() == Mode::Plain
        } else {
            fence(SeqCst);
            self.load().uses_slots()
        };
        if !entered {
            self.leave_slot(slot);
        } else if mode == Mode::Fenced {
            self.note_fenced_read();
        }
        entered
    }

    fn is_read_by_this_thread(&self) -> bool {
        held::includes(self.address()) || slots::find_holding(self.address()).is_some()
    }

    /// Enters past waiting writers, which may be waiting for this very thread.
    fn read_again(&self) -> bool {
        let address = self.address();
        if self.update(|state| state.may_have_readers().then(|| state.with_reader_added())) {
            held::add(address);
            return true;
        }
        // Another thread has released what this one took.
        held::forget(address);
        false
    }

    /// Enters unless the state has one of the `obstacles`, and takes `registered` off the state.
    fn count_reader(&self, obstacles: u64, registered: u64) -> bool {
        let entered = self.update(|state| {
            (!state.has(obstacles)).then(|| State(state.0 - registered).with_reader_added())
        });
        if entered {
            held::add(self.address());
        }
        entered
    }

    #[cold]
    #[inline(never)]
    fn read_contended(&self, admission: Admission, deadline: Option<&Deadline>) -> bool {
        self.settle();
        let seems_to_be_reading = self.is_read_by_this_thread();
        if seems_to_be_reading && !self.history.was_handed_over() && self.read_again() {
            return true;
        }
        let writes = self.history.writes();
        let patience = Patience::start();
        let enter = || self.count_reader(admission.obstacles(), 0);
        if (admission == Admission::PastWriters && enter())
            || wait::back_off(wait::Contest::Shared, enter)
        {
            // A read that only collided with other reads is the best reason to turn the slots on.
            if self.history.writes() == writes && !self.load().has(MODE) {
                self.note_counted_read();
            }
            return true;
        }
        let sleep_for = |time| {
            self.bell.sleep_until(
                Topics(topic::NO_WRITERS),
                Some(&Deadline::after(time)),
                enter,
            )
        };
        let entered = admission == Admission::BehindWriters
            && if seems_to_be_reading || held::has_overflowed() {
                // If this thread is among the readers, no writer can get in. Give one time to.
                sleep_for(DOUBT) || (self.history.writes() == writes && self.read_again())
            } else {
                deadline.is_none() && sleep_for(Patience::LIMIT)
            };
        entered || self.read_impatiently(enter, (patience, writes), deadline)
    }

    /// Turns hungry once the patience has run out and a writer has entered, both since the arrival.
    fn read_impatiently(
        &self,
        enter: impl Fn() -> bool,
        (patience, writes): (Patience, u16),
        deadline: Option<&Deadline>,
    ) -> bool {
        let become_hungry = || {
            patience.has_run_out()
                && self.history.writes() != writes
                && self.update(|state| {
                    (state.0 & HUNGRY != HUNGRY).then_some(State(state.0 + ONE_HUNGRY))
                })
        };
        let mut entered = false;
        let is_in_time = self
            .bell
            .sleep_until(Topics(topic::A_WRITER_LEFT), deadline, || {
                entered = enter();
                entered || become_hungry()
            });
        entered || (is_in_time && self.read_hungrily(deadline))
    }

    /// No further writer can enter, so this only waits for the present one.
    fn read_hungrily(&self, deadline: Option<&Deadline>) -> bool {
        let enter = || self.count_reader(WRITER, ONE_HUNGRY);
        let entered = enter()
            || self.bell.wait_until(
                Topics(topic::A_WRITER_LEFT),
                wait::Crowd::UNKNOWN,
                deadline,
                enter,
            );
        if !entered {
            self.bell.ring_after(Topics(topic::EMPTY), || {
                self.state.fetch_sub(ONE_HUNGRY, SeqCst)
            });
        }
        entered
    }

    #[inline(always)]
    pub(super) fn leave_slot(&self, slot: Slot) {
        if slot.clear_is_contested() {
            self.leave_contested_slot(slot);
        }
    }

    #[cold]
    #[inline(never)]
    fn leave_contested_slot(&self, slot: Slot) {
        if slot.drop_claim(self.address()) {
            self.uncount_reader(false);
        }
    }

    /// Releases a read lock that is not in this thread's first slot.
    #[inline(always)]
    pub(super) fn unlock_other_read(&self, state: State) {
        if !held::remove_latest(self.address()) {
            return self.unlock_earlier_read();
        }
        let is_simple = state.readers() != 0 && !state.has(WAITING);
        if !(is_simple && self.change(state, State(state.0 - ONE_READER))) {
            self.uncount_reader(false);
        }
    }

    #[inline(never)]
    fn unlock_earlier_read(&self) {
        if !held::includes(self.address())
            && let Some(slot) = slots::find_holding(self.address())
        {
            return self.leave_slot(slot);
        }
        self.uncount_reader(!held::remove(self.address()));
    }

    /// Takes one read lock off the count. It need not be the caller's: any one is as good.
    #[inline(never)]
    fn uncount_reader(&self, is_for_another_thread: bool) {
        self.settle();
        loop {
            let state = self.load();
            if state.readers() == 0 {
                if !state.has(MODE) {
                    return;
                }
                // The read lock, if there is one, is in a slot.
                self.withdraw_slots(None);
                continue;
            }
            if is_for_another_thread {
                self.history.note_hand_over();
            }
            let leave = || self.change(state, State(state.0 - ONE_READER));
            let admits_writer = state.readers() == 1 && state.has(WAITING);
            if if admits_writer {
                self.bell.ring_after(Topics(topic::EMPTY), leave)
            } else {
                leave()
            } {
                return;
            }
        }
    }
}
