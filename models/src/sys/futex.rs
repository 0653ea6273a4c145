//! The modelled futex. A thread that nobody wakes stays parked, which loom reports as a deadlock.

use super::Deadline;
use super::atomic::AtomicU32;
use super::atomic::Ordering::Relaxed;
use super::machine::machine;
use super::script::{set_runnable, take_turn, this_thread};
use loom::thread::{self, Thread};
use std::cell::RefCell;

#[derive(Default)]
pub(super) struct Kernel {
    /// Touched by every call, so that loom tries the calls in each order.
    entry: loom::sync::atomic::AtomicU32,
    sleepers: RefCell<Vec<Sleeper>>,
}

struct Sleeper {
    word: *const AtomicU32,
    mask: u32,
    thread: Thread,
    id: usize,
    is_parked: bool,
}

pub fn wait(word: &AtomicU32, expected: u32, mask: u32, deadline: Option<&Deadline>) -> bool {
    let kernel = &machine().kernel;
    take_turn();
    kernel.entry.fetch_add(1, Relaxed);
    if word.latest(Relaxed) != expected {
        return true;
    }
    let me = thread::current();
    let id = me.id();
    kernel.sleepers.borrow_mut().push(Sleeper {
        word,
        mask,
        thread: me,
        id: this_thread(),
        is_parked: deadline.is_none(),
    });
    let Some(deadline) = deadline else {
        set_runnable(this_thread(), false);
        thread::park();
        return true;
    };
    // Other threads may run here, and wake this one before its time is up.
    take_turn();
    kernel.entry.fetch_add(1, Relaxed);
    let timed_out = kernel
        .sleepers
        .borrow_mut()
        .extract_if(.., |sleeper| sleeper.thread.id() == id)
        .count()
        != 0;
    deadline.0.set(timed_out);
    !timed_out
}

pub fn wake(word: *const AtomicU32, count: u32, mask: u32) -> usize {
    let kernel = &machine().kernel;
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
