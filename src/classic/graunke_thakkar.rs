//! The queue lock of Graunke and Thakkar (1990): each thread has a bit, which it flips to unlock,
//! and waits for the bit of the thread that came before it to flip.

use super::{CreateError, MOST_THREADS, RawClassicLock, addresses_of, array, check_count};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{AcqRel, Relaxed, Release};
use crate::wait::{self, Crowd, Freeable, WaitWord};
use crossbeam_utils::CachePadded;
use std::ops::Range;

/// A first-come-first-served lock that needs only a swap.
pub struct RawGraunkeThakkar(Freeable<Fields>);

struct Fields {
    /// The last thread to arrive, and the value of its bit until it unlocks: see `record`.
    tail: CachePadded<AtomicU32>,
    bits: Box<[CachePadded<WaitWord>]>,
}

/// The two as one word, so that one swap exchanges both.
#[inline(always)]
fn record(id: u32, bit: u32) -> u32 {
    id << 1 | bit
}

// SAFETY: each thread waits for the one before it, whose bit cannot flip back before it has queued
// again, behind the waiter.
unsafe impl RawClassicLock for RawGraunkeThakkar {
    fn new(threads: u32) -> Result<Self, CreateError> {
        check_count(threads, MOST_THREADS)?;
        Ok(Self(Freeable::new(Fields {
            // As if thread 0 had just left, and flipped its bit to 0.
            tail: CachePadded::new(AtomicU32::new(record(0, 1))),
            bits: array(threads)?,
        })))
    }

    #[inline]
    fn threads(&self) -> u32 {
        self.0.bits.len() as u32
    }

    #[inline]
    fn lock(&self, id: u32) {
        let mine = record(id, self.0.bits[id as usize].load(Relaxed));
        // Pairs with itself, so that we cannot see the predecessor's bit from before its last flip.
        let before = self.0.tail.swap(mine, AcqRel);
        let (predecessor, while_held) = (before as usize >> 1, before & 1);
        // Pairs with the store in `unlock`.
        self.0.bits[predecessor].wait(Crowd::Queue(1), move |bit| bit != while_held);
    }

    #[inline]
    fn unlock(&self, id: u32) {
        let bit = &self.0.bits[id as usize];
        bit.store(bit.load(Relaxed) ^ 1, Release);
        wait::step_aside();
    }

    /// Any thread may come next, so no place for a bit is local to whoever spins on it.
    fn local_memory(&self, id: u32) -> Range<usize> {
        addresses_of(&self.0.bits[id as usize])
    }
}
