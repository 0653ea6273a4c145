//! What the threads of each workload do, over and over. Each also checks that its primitive works.

use super::cache::Access::{self, Load, Store};
use super::computer::{halt, with};
use super::cpu::{self, call, take_steps, time};
use super::kernel::sleep;
use super::tally::Tally;
use super::workload::Params;
use crate::primitive::{Barrier, Condition, Lock};
use crossbeam_utils::CachePadded;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

const QUEUE_SLOTS: usize = 64;
const VISIT_EVERY_MICROS: u32 = 100;
const CONFIG_WRITE_STEPS: u32 = 10;
const HASH_STEPS: u32 = 10;

/// A lock, and the data that it guards.
pub struct Guarded {
    lock: Box<dyn Lock>,
    /// The readers inside, or -1 for a writer.
    inside: CachePadded<Cell<i32>>,
    /// Whether the data is on the lock's cache line, and not on one of its own.
    is_beside: bool,
}

impl Guarded {
    pub fn new(lock: Box<dyn Lock>, is_beside: bool) -> Self {
        let inside = CachePadded::default();
        Self {
            lock,
            inside,
            is_beside,
        }
    }

    fn touch(&self, access: Access) {
        let address = match self.is_beside {
            true => std::ptr::from_ref(&*self.lock).addr(),
            false => self.inside.as_ptr().addr(),
        };
        cpu::access(address, access);
    }

    /// Returns how long that took.
    fn enter(&self, id: u32, writes: bool) -> u64 {
        let asked = time();
        call();
        match writes {
            true => self.lock.lock(id),
            false => self.lock.read(id),
        }
        let others = (self.inside).replace(if writes { -1 } else { self.inside.get() + 1 });
        assert!(others == 0 || (others > 0 && !writes), "the lock is held");
        let waited = time() - asked;
        self.touch(Load);
        if writes {
            self.touch(Store);
        }
        waited
    }

    fn leave(&self, id: u32) {
        let inside = self.inside.replace((self.inside.get() - 1).max(0));
        call();
        match inside {
            -1 => self.lock.unlock(id),
            _ => self.lock.unlock_read(id),
        }
    }

    /// A whole critical section. Returns the wait for it.
    fn pass(&self, id: u32, writes: bool, steps: u32) -> u64 {
        let waited = self.enter(id, writes);
        take_steps(steps);
        self.leave(id);
        waited
    }

    fn wait_while(&self, id: u32, condition: &dyn Condition, must_wait: impl Fn() -> bool) {
        while must_wait() {
            condition.wait(&*self.lock, &|| self.leave(id));
            self.enter(id, true);
        }
    }
}

/// What the threads share.
pub struct Scene<'a> {
    pub threads: u32,
    pub params: Params,
    pub tally: Tally<'a>,
    pub locks: Vec<Guarded>,
    pub filled: Box<dyn Condition>,
    pub emptied: Box<dyn Condition>,
    /// When each item in the queue was sent.
    pub items: RefCell<VecDeque<u64>>,
    /// How often a thread has come to the end of a phase.
    pub arrivals: Cell<u64>,
}

fn chance(per_thousand: u32) -> bool {
    with(|state, _| state.random.u32(..1000)) < per_thousand
}

fn sleep_micros(micros: u32) {
    sleep(u64::from(micros) * 1000);
}

impl Scene<'_> {
    fn count_operation(&self) {
        if self.tally.count_operation() {
            // SAFETY: neither a workload nor an algorithm owns anything on its stack, and the
            // objects that point there are only dropped afterwards.
            unsafe { halt() };
        }
    }

    pub fn saturated(&self, id: u32, writes_per_thousand: u32) {
        let Params(inside, outside) = self.params;
        let waited = self.locks[0].pass(id, chance(writes_per_thousand), inside);
        self.tally.note_wait(waited);
        self.count_operation();
        take_steps(outside);
    }

    fn send(&self, id: u32) {
        let (lock, sent) = (&self.locks[0], time());
        lock.enter(id, true);
        lock.wait_while(id, &*self.emptied, || {
            self.items.borrow().len() == QUEUE_SLOTS
        });
        self.items.borrow_mut().push_back(sent);
        call();
        self.filled.signal();
        lock.leave(id);
    }

    fn receive(&self, id: u32) {
        let lock = &self.locks[0];
        lock.enter(id, true);
        lock.wait_while(id, &*self.filled, || self.items.borrow().is_empty());
        let sent = self
            .items
            .borrow_mut()
            .pop_front()
            .expect("it is not empty");
        call();
        self.emptied.signal();
        lock.leave(id);
        self.tally.note_wait(time().saturating_sub(sent));
        self.count_operation();
    }

    pub fn queue(&self, id: u32) {
        match id % 2 {
            0 => self.send(id),
            _ => self.receive(id),
        }
        take_steps(self.params.0);
    }

    pub fn pool(&self, id: u32) {
        if id == 0 {
            sleep_micros(self.params.0);
            self.send(id);
        } else {
            self.receive(id);
            take_steps(self.params.1);
        }
    }

    /// Ends a phase. `wait` is given the count of arrivals at which that is over.
    fn meet(&self, id: u32, wait: impl FnOnce(u64)) {
        let asked = time();
        self.arrivals.set(self.arrivals.get() + 1);
        let due = self.arrivals.get().next_multiple_of(self.threads.into());
        wait(due);
        assert!(self.arrivals.get() >= due, "a thread left a phase early");
        self.tally.note_wait(time() - asked);
        if id == 0 {
            self.count_operation();
        }
    }

    /// `guarded` counts the arrivals too, but under the lock.
    pub fn broadcast(&self, id: u32, steps: u32, guarded: &Cell<u64>) {
        take_steps(steps);
        self.meet(id, |due| {
            let lock = &self.locks[0];
            lock.enter(id, true);
            guarded.set(guarded.get() + 1);
            if guarded.get() == due {
                call();
                self.filled.broadcast();
            }
            lock.wait_while(id, &*self.filled, || guarded.get() < due);
            lock.leave(id);
        });
    }

    pub fn phases(&self, id: u32, barrier: &Barrier, steps: u32, input_micros: u32) {
        take_steps(steps);
        if id == 0 && input_micros != 0 {
            sleep_micros(input_micros);
        }
        call();
        self.meet(id, |_| barrier(id));
    }

    pub fn blocking(&self, id: u32) {
        let (lock, Params(inside, outside)) = (&self.locks[0], self.params);
        self.tally.note_wait(lock.enter(id, true));
        sleep_micros(inside);
        lock.leave(id);
        self.count_operation();
        sleep_micros(outside);
    }

    pub fn visitor(&self, id: u32) {
        let (lock, Params(inside, outside)) = (&self.locks[0], self.params);
        if id == 0 {
            sleep_micros(VISIT_EVERY_MICROS);
            self.tally.note_wait(lock.pass(id, true, inside));
        } else {
            lock.pass(id, true, inside);
        }
        self.count_operation();
        take_steps(outside);
    }

    pub fn config(&self, id: u32) {
        let (lock, Params(steps, every)) = (&self.locks[0], self.params);
        if id == 0 {
            sleep_micros(every);
            self.tally
                .note_wait(lock.pass(id, true, CONFIG_WRITE_STEPS));
        } else {
            lock.pass(id, false, steps);
        }
        self.count_operation();
        take_steps(steps);
    }

    pub fn buckets(&self, id: u32) {
        take_steps(HASH_STEPS);
        let index = with(|state, _| state.random.u32(..self.params.0));
        let waited = self.locks[index as usize].pass(id, chance(self.params.1), 0);
        self.tally.note_wait(waited);
        self.count_operation();
    }
}
