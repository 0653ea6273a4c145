//! Anderson's array lock (1990): a ticket lock in which each ticket has its own slot to spin on.

use super::{CreateError, MOST_THREADS, RawClassicLock, addresses_of, array, check_count};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{AcqRel, Relaxed, Release};
use crate::wait::{self, Crowd, Freeable, WaitWord};
use crossbeam_utils::CachePadded;
use std::ops::Range;

/// A first-come-first-served lock whose handover touches one waiter's cache line.
pub struct RawAnderson(Freeable<Fields>);

struct Fields {
    next_ticket: CachePadded<AtomicU32>,
    /// 1 in the slot whose ticket may enter. The length is a power of two, so that the slots still
    /// follow each other when the tickets wrap.
    valid: Box<[CachePadded<WaitWord>]>,
    /// Each thread's ticket, which is a local variable in the paper.
    tickets: Box<[CachePadded<AtomicU32>]>,
}

impl RawAnderson {
    /// A free lock whose first ticket is `ticket`, to show what happens when the counter wraps.
    pub fn starting_at(threads: u32, ticket: u32) -> Result<Self, CreateError> {
        check_count(threads, MOST_THREADS)?;
        let lock = Self(Freeable::new(Fields {
            next_ticket: CachePadded::new(AtomicU32::new(ticket)),
            valid: array(threads.next_power_of_two())?,
            tickets: array(threads)?,
        }));
        lock.0.valid[lock.slot(ticket)].reset(1);
        Ok(lock)
    }

    #[inline(always)]
    fn slot(&self, ticket: u32) -> usize {
        ticket as usize & (self.0.valid.len() - 1)
    }
}

// SAFETY: at most one slot is valid, and no two waiting tickets share a slot.
unsafe impl RawClassicLock for RawAnderson {
    fn new(threads: u32) -> Result<Self, CreateError> {
        Self::starting_at(threads, 0)
    }

    #[inline]
    fn threads(&self) -> u32 {
        self.0.tickets.len() as u32
    }

    #[inline]
    fn lock(&self, id: u32) {
        // Pairs with itself. Since this slot's last ticket some thread has unlocked and drawn
        // again, so we cannot see the slot as it was before that ticket cleared it.
        let ticket = self.0.next_ticket.fetch_add(1, AcqRel);
        self.0.tickets[id as usize].store(ticket, Relaxed);
        let valid = &self.0.valid[self.slot(ticket)];
        // Pairs with the store in `unlock`.
        valid.wait(Crowd::Queue(1), |valid| valid != 0);
        // Clearing the slot here, not in `unlock`, keeps its cache miss out of the handover.
        valid.reset(0);
    }

    #[inline]
    fn unlock(&self, id: u32) {
        let next = self.slot(self.0.tickets[id as usize].load(Relaxed).wrapping_add(1));
        self.0.valid[next].store(1, Release);
        wait::step_aside();
    }

    /// A thread may draw any slot, so no place for one is local to whoever spins on it.
    fn local_memory(&self, id: u32) -> Range<usize> {
        addresses_of(&self.0.tickets[id as usize])
    }
}
