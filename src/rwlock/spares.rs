//! Which of the spare slots are on loan. They serve readers whose CPU has no slot left.
//!
//! A scan looks at those on loan, so loans must end. The latest few last, so that a thread which
//! reads in a loop keeps its slot. Each new loan calls in an older one.

use crate::sys;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU64, AtomicUsize};
use std::iter::successors;

const WORDS: usize = sys::scale(16, 1);
const PER_WORD: usize = sys::scale(64, 2);
pub const SPARES: usize = WORDS * PER_WORD;
/// How many loans last beyond their read lock.
const LASTING: usize = sys::scale(32, 1);

#[derive(Default)]
#[repr(C, align(128))]
pub struct Loans {
    /// How many there have ever been.
    made: AtomicU64,
    /// A bit for each slot.
    lent: [AtomicU64; WORDS],
    /// A ring of the latest slots' numbers, each plus one.
    lasting: [AtomicUsize; LASTING],
}

impl Loans {
    /// Gives the caller the number of a slot that was not on loan, and the loan's own number.
    pub fn begin(&self) -> Option<(usize, u64)> {
        for (word, bits) in self.lent.iter().enumerate() {
            let add = |bits: u64| {
                let free = bits.trailing_ones();
                (free < PER_WORD as u32).then(|| bits | 1 << free)
            };
            // Pairs with `end`.
            if let Ok(before) = bits.fetch_update(Acquire, Relaxed, add) {
                let spare = word * PER_WORD + before.trailing_ones() as usize;
                return Some((spare, self.made.fetch_add(1, Relaxed)));
            }
        }
        None
    }

    /// Lets a loan last, in place of another, whose slot it returns.
    pub fn keep(&self, spare: usize, loan: u64) -> Option<usize> {
        let place = &self.lasting[loan as usize % self.lasting.len()];
        // Whoever calls this loan in sees its slot opened.
        let replaced = place.swap(spare + 1, AcqRel);
        // A loan that has ended early is still in the ring, and its slot may be this one.
        replaced.checked_sub(1).filter(|&older| older != spare)
    }

    pub fn end(&self, spare: usize) {
        self.lent[spare / PER_WORD].fetch_and(!(1 << (spare % PER_WORD)), Release);
    }

    /// The numbers of the slots that are on loan.
    pub fn iter(&self) -> impl Iterator<Item = usize> {
        let words = if self.made.load(Relaxed) == 0 {
            0
        } else {
            WORDS
        };
        (0..words).flat_map(|word| {
            // Pairs with `end`: a writer that skips a slot comes after its last reader.
            let bits = self.lent[word].load(Acquire);
            successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)))
                .take_while(|&bits| bits != 0)
                .map(move |bits| word * PER_WORD + bits.trailing_zeros() as usize)
        })
    }
}
