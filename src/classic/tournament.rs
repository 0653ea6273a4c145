//! The tournament of Yang and Anderson (1995): a binary tree of two-thread locks, which a thread
//! wins from its leaf to the root. It only ever spins on a flag of its own.
//!
//! The tree is a heap whose root is position 1. The thread at position p competes in match p / 2,
//! on side p % 2, and its winner goes on from position p / 2.

use super::register::Register;
use super::{CreateError, MOST_THREADS, RawClassicLock, addresses_of, array, check_count};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::wait::{self, Freeable};
use crossbeam_utils::CachePadded;
use std::ops::Range;

const MOST_LEVELS: usize = MOST_THREADS.ilog2() as usize;

/// A side holds this, or its thread's id plus 1.
const NOBODY: u32 = 0;

/// The values of a flag: no news; the rival has written `victim`; the rival has left.
const UNDECIDED: u32 = 0;
const RIVAL_ARRIVED: u32 = 1;
const RIVAL_LEFT: u32 = 2;

/// A lock made of loads and stores, with log n remote references for each passage.
pub struct RawTournament(Freeable<Fields>);

struct Fields {
    matches: Box<[CachePadded<Match>]>,
    players: Box<[CachePadded<Player>]>,
    levels: u32,
}

#[derive(Default)]
struct Match {
    sides: [Register; 2],
    /// The id of the thread that came last, and so waits. Its side would not do: the thread that
    /// leaves has to know whose flag to set.
    victim: Register,
}

#[derive(Default)]
struct Player {
    /// One for each level, or a late signal from one match would be taken for the next one's.
    flags: [Register; MOST_LEVELS],
    /// For `drain` alone: the next owner is let in at the root, before the unlock is over.
    is_leaving: AtomicU32,
}

impl RawTournament {
    /// The match that thread `id` plays on `level`, and its side there.
    #[inline(always)]
    fn place(&self, id: u32, level: u32) -> (&Match, usize) {
        let position = ((1 << self.0.levels) + id as usize) >> level;
        (&self.0.matches[position / 2 - 1], position % 2)
    }

    #[inline(always)]
    fn flag(&self, id: u32, level: u32) -> &Register {
        &self.0.players[id as usize].flags[level as usize]
    }

    #[inline(always)]
    fn win(&self, id: u32, level: u32) {
        let (Match { sides, victim }, side) = self.place(id, level);
        let flag = self.flag(id, level);
        sides[side].write(id + 1);
        victim.write(id);
        flag.write(UNDECIDED);
        let opposite = sides[side ^ 1].read();
        if opposite == NOBODY || victim.read() != id {
            return;
        }
        // The rival may have taken itself for the victim.
        let rival = opposite - 1;
        if self.flag(rival, level).read() == UNDECIDED {
            self.flag(rival, level).write(RIVAL_ARRIVED);
        }
        flag.wait(|| flag.read() != UNDECIDED);
        if victim.read() == id {
            flag.wait(|| flag.read() == RIVAL_LEFT);
        }
    }

    #[inline(always)]
    fn leave(&self, id: u32, level: u32) {
        let (Match { sides, victim }, side) = self.place(id, level);
        sides[side].write(NOBODY);
        let rival = victim.read();
        if rival != id {
            self.flag(rival, level).write(RIVAL_LEFT);
        }
    }
}

// SAFETY: each match admits one of its two sides, and only a match's winner plays the next.
unsafe impl RawClassicLock for RawTournament {
    fn new(threads: u32) -> Result<Self, CreateError> {
        check_count(threads, MOST_THREADS)?;
        let leaves = threads.next_power_of_two();
        Ok(Self(Freeable::new(Fields {
            matches: array(leaves - 1)?,
            players: array(threads)?,
            levels: leaves.ilog2(),
        })))
    }

    #[inline]
    fn threads(&self) -> u32 {
        self.0.players.len() as u32
    }

    #[inline]
    fn lock(&self, id: u32) {
        for level in 0..self.0.levels {
            self.win(id, level);
        }
    }

    #[inline]
    fn unlock(&self, id: u32) {
        let is_leaving = &self.0.players[id as usize].is_leaving;
        // Leaving the root publishes this to the next owner.
        is_leaving.store(1, Relaxed);
        // From the root down, so that no two threads are ever on one side of a match.
        for level in (0..self.0.levels).rev() {
            self.leave(id, level);
        }
        // Pairs with `drain`.
        is_leaving.store(0, Release);
        wait::step_aside();
    }

    fn drain(&self) {
        for player in &self.0.players {
            wait::poll(|| player.is_leaving.load(Acquire) == 0);
        }
    }

    fn local_memory(&self, id: u32) -> Range<usize> {
        addresses_of(&self.0.players[id as usize])
    }
}
