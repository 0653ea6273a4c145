//! Kessels's lock (1982): Peterson's, with the victim split into one bit for each thread, so that
//! every variable has one writer. Thread 0 offers to wait by making the bits equal, and thread 1 by
//! making them differ.

use super::register::Register;
use super::{CreateError, RawClassicLock, addresses_of, check_count};
use crate::wait::{self, Freeable};
use crossbeam_utils::CachePadded;
use std::ops::Range;

/// A lock for two threads, each of which spins only on what the other writes.
pub struct RawKessels(Freeable<Fields>);

struct Fields {
    sides: CachePadded<[Side; 2]>,
    threads: u32,
}

/// What one thread writes.
#[derive(Default)]
struct Side {
    wants: Register,
    turn: Register,
}

// SAFETY: of two threads that both want to enter, the one that the two bits name waits.
unsafe impl RawClassicLock for RawKessels {
    fn new(threads: u32) -> Result<Self, CreateError> {
        check_count(threads, 2)?;
        Ok(Self(Freeable::new(Fields {
            sides: CachePadded::default(),
            threads,
        })))
    }

    #[inline]
    fn threads(&self) -> u32 {
        self.0.threads
    }

    #[inline]
    fn lock(&self, id: u32) {
        let (me, other) = (id as usize, id as usize ^ 1);
        let (mine, theirs) = (&self.0.sides[me], &self.0.sides[other]);
        mine.wants.write(1);
        let seen = theirs.turn.read();
        mine.turn.write(seen ^ id);
        mine.wants.rouse();
        (theirs.wants).wait(|| theirs.wants.read() == 0 || theirs.turn.read() != seen);
    }

    #[inline]
    fn unlock(&self, id: u32) {
        self.0.sides[id as usize].wants.write(0);
        wait::step_aside();
    }

    fn local_memory(&self, id: u32) -> Range<usize> {
        addresses_of(&self.0.sides[id as usize ^ 1])
    }
}
