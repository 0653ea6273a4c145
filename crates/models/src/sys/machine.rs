//! The modelled machine: its clock, its cores, how its threads wait, and freed memory.

use super::execution::per_execution;
use super::script::{MOST_THREADS, this_thread};
use super::waiting::Waiting;
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::time::Duration;

/// Loom sees none of this, so it adds no ordering between threads.
#[derive(Default)]
pub(super) struct Machine {
    time: Cell<u64>,
    time_step: Cell<u64>,
    cores: Cell<u32>,
    freed: RefCell<Vec<Range<usize>>>,
    spins: Cell<bool>,
    pub(super) naps_end: Cell<bool>,
    pub(super) timed_sleeps_end_slices: Cell<bool>,
    priorities: [Cell<u8>; MOST_THREADS],
    pub(super) stale_reads: Cell<usize>,
}

per_execution!(pub(super) fn machine() -> Machine);

pub fn cores() -> u32 {
    machine().cores.get()
}

pub fn set_cores(cores: u32) {
    machine().cores.set(cores);
}

pub fn now() -> u64 {
    let machine = machine();
    machine
        .time
        .replace(machine.time.get() + machine.time_step.get())
}

pub fn pass_time(time: Duration) {
    let machine = machine();
    machine
        .time
        .set(machine.time.get() + time.as_nanos() as u64);
}

/// From now on every waiter that is passed over is overdue at once, and reservations soon lapse.
pub fn let_time_fly() {
    machine()
        .time_step
        .set(2 * crate::wait::OVERDUE_AFTER.as_nanos() as u64);
}

/// From now on waiters spin, for a look or two. Otherwise they sleep at once, since spinning would
/// hide a lost wake-up.
pub fn let_waiters_spin() {
    const LONG_SPIN: u64 = 50_000;
    machine().spins.set(true);
    machine()
        .time_step
        .set(LONG_SPIN.max(machine().time_step.get()));
}

/// Like [`let_waiters_spin`], on a clock so slow that a waiter counts as occasional only now and then.
pub fn let_waiters_be_frequent() {
    const SHORT_SPIN: u64 = 3_000;
    machine().spins.set(true);
    machine().time_step.set(SHORT_SPIN);
}

pub fn waiting() -> Waiting {
    match machine().spins.get() {
        true => Waiting::Adaptive,
        false => Waiting::Sleep,
    }
}

/// From now on the time-outs that back up a wake-up expire, and the races that need them happen.
/// Otherwise a wake-up that only such a time-out would make good is a deadlock.
pub fn let_naps_end() {
    machine().naps_end.set(true);
}

/// From now on a script moves on when a thread begins a timed sleep. The time is up at its next turn.
pub fn let_timed_sleeps_end_slices() {
    machine().timed_sleeps_end_slices.set(true);
}

pub fn priority() -> u8 {
    machine().priorities[this_thread()].get()
}

pub fn set_priority(priority: u8) {
    machine().priorities[this_thread()].set(priority);
}

/// A deadline that comes during the first sleep that nobody ends. A model gives its own as zero.
pub struct Deadline {
    pub(super) length: Duration,
    start: u64,
    pub(super) has_passed: Cell<bool>,
}

impl Deadline {
    pub fn after(length: Duration) -> Self {
        Self {
            length,
            start: machine().time.get(),
            has_passed: Cell::new(false),
        }
    }

    pub fn roughly_after(length: Duration) -> Self {
        Self::after(length)
    }

    pub fn for_one_sleep(length: Duration) -> Self {
        Self::after(length)
    }

    pub fn has_passed(&self) -> bool {
        self.has_passed.get()
    }

    pub fn remaining(&self) -> Duration {
        let elapsed = Duration::from_nanos(machine().time.get() - self.start);
        self.length.saturating_sub(elapsed)
    }
}

/// From now on any access to an atomic in `object` fails the model.
pub fn free<T: ?Sized>(object: &T) {
    let start = std::ptr::from_ref(object).addr();
    free_addresses(start..start + size_of_val(object));
}

/// The same for memory that a model cannot name.
pub fn free_addresses(addresses: Range<usize>) {
    machine().freed.borrow_mut().push(addresses);
}

pub(super) fn assert_alive<T>(atomic: &T) {
    let address = std::ptr::from_ref(atomic).addr();
    assert!(
        !machine()
            .freed
            .borrow()
            .iter()
            .any(|freed| freed.contains(&address)),
        "use after free"
    );
}
