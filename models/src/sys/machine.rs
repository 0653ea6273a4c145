//! The modelled machine: its clock, its cores, `membarrier`, and freed memory.

use super::atomic::Ordering::{AcqRel, SeqCst};
use super::atomic::fence;
use loom::sync::atomic::AtomicU32;
use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

pub(super) const MOST_THREADS: usize = 4;

/// Loom sees none of this but the atomics, so the rest adds no ordering between threads.
#[derive(Default)]
pub(super) struct Machine {
    time: Cell<u64>,
    time_step: Cell<u64>,
    cores: Cell<u32>,
    freed: RefCell<Vec<Range<usize>>>,
    threads: Cell<usize>,
    pub(super) stale_reads: Cell<usize>,
    /// A light fence synchronises through its thread's word, and a heavy one through all of them.
    fences: [AtomicU32; MOST_THREADS],
    pub(super) script: super::script::Script,
    pub(super) kernel: super::futex::Kernel,
    pub(super) globals: super::storage::Globals,
}

std::thread_local!(static MACHINE: RefCell<Option<Rc<Machine>>> = const { RefCell::new(None) });

pub(super) fn machine() -> Rc<Machine> {
    MACHINE.with_borrow(|machine| machine.clone().expect("models run inside `check`"))
}

/// Starts an execution with a new machine, which has a core for each thread and a stopped clock.
pub fn boot(stale_reads: usize) {
    MACHINE.set(Some(Rc::default()));
    machine().stale_reads.set(stale_reads);
    set_cores(MOST_THREADS as u32);
}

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

/// From now on every waiter runs out of patience at once.
pub fn let_time_fly() {
    machine()
        .time_step
        .set(crate::wait::Patience::LIMIT.as_nanos() as u64);
}

/// A deadline that comes during the first sleep that nobody ends.
pub struct Deadline(pub(super) Cell<bool>);

impl Deadline {
    pub fn after(_timeout: Duration) -> Self {
        Self(Cell::new(false))
    }

    pub fn has_passed(&self) -> bool {
        self.0.get()
    }
}

pub fn light_fence() {
    loom::thread_local!(static THREAD: usize = machine().threads.replace(machine().threads.get() + 1));
    machine().fences[THREAD.with(|&thread| thread)].fetch_add(1, AcqRel);
}

pub fn heavy_fence() {
    fence(SeqCst);
    for word in &machine().fences {
        word.fetch_add(1, AcqRel);
    }
    fence(SeqCst);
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
