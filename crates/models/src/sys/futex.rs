//! The modelled futex. A thread that nobody wakes stays parked, which loom reports as a deadlock.

use super::atomic::Ordering::Relaxed;
use super::atomic::{AtomicU32, AtomicU64};
use super::execution::per_execution;
use super::machine::{Deadline, machine, pass_time, priority};
use super::script::{end_slice, set_runnable, take_turn, this_thread};
use crate::wait::GRACE;
use loom::thread::{self, Thread};
use std::cell::RefCell;

#[derive(Default)]
struct Kernel {
    /// Touched by every call, so that loom tries the calls in each order.
    entry: loom::sync::atomic::AtomicU32,
    sleepers: RefCell<Vec<Sleeper>>,
}

per_execution!(fn kernel() -> Kernel);

/// An atomic's address, plus 1 if it has 64 bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Word(pub usize);

impl From<&AtomicU32> for Word {
    fn from(word: &AtomicU32) -> Self {
        Self(std::ptr::from_ref(word).expose_provenance())
    }
}

impl From<&AtomicU64> for Word {
    fn from(pair: &AtomicU64) -> Self {
        Self(std::ptr::from_ref(pair).expose_provenance() + 1)
    }
}

impl Word {
    fn value(self) -> u32 {
        // SAFETY: a thread keeps the atomic that it is about to sleep on borrowed.
        unsafe {
            match self.0 % 2 {
                0 => (*(self.0 as *const AtomicU32)).latest(Relaxed),
                _ => (*((self.0 - 1) as *const AtomicU64)).latest(Relaxed) as u32,
            }
        }
    }
}

struct Sleeper {
    word: Word,
    priority: u8,
    mask: u32,
    thread: Thread,
    id: usize,
    is_parked: bool,
}

pub fn wait(word: Word, expected: u32, mask: u32, deadline: Option<&Deadline>) -> bool {
    let kernel = kernel();
    take_turn();
    kernel.entry.fetch_add(1, Relaxed);
    if word.value() != expected {
        return true;
    }
    let me = thread::current();
    let id = me.id();
    let deadline = deadline.filter(|deadline| deadline.length < GRACE || machine().naps_end.get());
    let priority = priority();
    let place = (kernel.sleepers.borrow()).partition_point(|other| other.priority >= priority);
    kernel.sleepers.borrow_mut().insert(
        place,
        Sleeper {
            word,
            priority,
            mask,
            thread: me,
            id: this_thread(),
            is_parked: deadline.is_none(),
        },
    );
    let Some(deadline) = deadline else {
        set_runnable(this_thread(), false);
        thread::park();
        return true;
    };
    if machine().timed_sleeps_end_slices.get() {
        end_slice();
    }
    // Other threads may run here, and wake this one before its time is up.
    if !deadline.length.is_zero() {
        thread::yield_now();
    }
    take_turn();
    kernel.entry.fetch_add(1, Relaxed);
    let timed_out = kernel
        .sleepers
        .borrow_mut()
        .extract_if(.., |sleeper| sleeper.thread.id() == id)
        .count()
        != 0;
    deadline.has_passed.set(timed_out);
    if timed_out {
        pass_time(deadline.length);
    }
    !timed_out
}

pub fn wake(word: Word, count: u32, mask: u32) -> usize {
    let kernel = kernel();
    take_turn();
    kernel.entry.fetch_add(1, Relaxed);
    let matches = |sleeper: &mut Sleeper| sleeper.word == word && sleeper.mask & mask != 0;
    let woken: Vec<_> = kernel
        .sleepers
        .borrow_mut()
        .extract_if(.., matches)
        .take(count as usize)
        .collect();
    for sleeper in woken.iter().filter(|sleeper| sleeper.is_parked) {
        set_runnable(sleeper.id, true);
        sleeper.thread.unpark();
    }
    woken.len()
}

pub fn requeue(from: Word, to: Word) -> bool {
    let kernel = kernel();
    take_turn();
    kernel.entry.fetch_add(1, Relaxed);
    let mut sleepers = kernel.sleepers.borrow_mut();
    if let Some(sleeper) = sleepers.iter_mut().find(|sleeper| sleeper.word == from) {
        sleeper.word = to;
    }
    true
}
