//! Schedules that are written out in advance, and so may have more preemptions than loom can try
//! exhaustively.

use super::execution::per_execution;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

pub(super) const MOST_THREADS: usize = 4;

/// A thread runs for this many atomic accesses, or until it sleeps or ends.
#[derive(Clone, Copy, Debug)]
pub struct Slice {
    pub thread: usize,
    pub accesses: usize,
}

#[derive(Default)]
struct Script {
    slices: RefCell<VecDeque<Slice>>,
    is_runnable: [Cell<bool>; MOST_THREADS],
}

per_execution!(fn script() -> Script);

loom::thread_local!(static THREAD: Cell<usize> = Cell::new(0));

/// The caller's id in [`crate::together`].
pub(crate) fn this_thread() -> usize {
    THREAD.with(Cell::get)
}

/// The script starts with the threads, and once it has run out they go on in any order.
pub(crate) fn follow(slices: &[Slice]) {
    script().slices.borrow_mut().extend(slices);
}

/// Goes on to the script's next slice.
pub fn end_slice() {
    script().slices.borrow_mut().pop_front();
}

pub(crate) fn set_runnable(thread: usize, is_runnable: bool) {
    script().is_runnable[thread].set(is_runnable);
}

/// Runs `body` as the script's thread `id`.
pub(crate) fn act(id: usize, body: impl FnOnce()) {
    THREAD.with(|thread| thread.set(id));
    body();
    set_runnable(id, false);
}

/// Returns once the script lets the caller make an access.
pub(super) fn take_turn() {
    let script = script();
    while script.is_runnable[this_thread()].get() {
        let mut slices = script.slices.borrow_mut();
        let Some(slice) = slices.front_mut() else {
            return;
        };
        if slice.accesses == 0 || !script.is_runnable[slice.thread].get() {
            slices.pop_front();
        } else if slice.thread == this_thread() {
            slice.accesses -= 1;
            return;
        } else {
            drop(slices);
            loom::thread::yield_now();
        }
    }
}
