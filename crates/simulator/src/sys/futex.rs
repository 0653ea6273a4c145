//! The simulated kernel's futex. Where remote references are counted, nobody sleeps.

use super::atomic::{AtomicU32, AtomicU64};
use super::clock::Deadline;
use crate::sim::{cpu, kernel};

#[derive(Clone, Copy)]
pub struct Word(pub usize);

impl From<&AtomicU32> for Word {
    fn from(word: &AtomicU32) -> Self {
        Self(std::ptr::from_ref(word).expose_provenance())
    }
}

/// The low half.
impl From<&AtomicU64> for Word {
    fn from(pair: &AtomicU64) -> Self {
        let offset = if cfg!(target_endian = "big") { 4 } else { 0 };
        Self(std::ptr::from_ref(pair).expose_provenance() + offset)
    }
}

pub fn wait(Word(word): Word, expected: u32, mask: u32, deadline: Option<&Deadline>) -> bool {
    assert!(cpu::is_running(), "a waiter slept under `Waiting::Spin`");
    // SAFETY: a sleeper keeps its word alive, and no other thread runs during this read.
    let holds = || unsafe { *std::ptr::with_exposed_provenance::<u32>(word) } == expected;
    kernel::futex_wait(word, holds, mask, deadline.map(|deadline| deadline.0))
}

pub fn wake(Word(word): Word, count: u32, mask: u32) -> usize {
    match cpu::is_running() {
        true => kernel::futex_wake(word, count, mask),
        false => 0,
    }
}

pub fn requeue(Word(from): Word, Word(to): Word) -> bool {
    kernel::futex_requeue(from, to);
    true
}
