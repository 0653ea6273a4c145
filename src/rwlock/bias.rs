//! When readers use their slots, and how the slots are withdrawn.
//!
//! ```text
//! Counted --a run of reads--> Fenced --a long time without a write--> Plain
//!    ^                          |                                       |
//!    +------- Withdrawing <-----+---------------------------------------+
//! ```
//!
//! Each step makes a read cheaper and the next write dearer, so a lock takes it only when its
//! history says that the reads will repay it.

use super::state::{MODE, Mode, ONE_READER, State, WAITING};
use super::{RawRwLock, slots, topic};
use crate::sys::atomic::Ordering::{Relaxed, SeqCst};
use crate::sys::atomic::{AtomicU8, AtomicU16, fence};
use crate::sys::{self, Deadline};
use crate::wait::Channel::Topics;
use crate::wait::Crowd;
use std::cell::Cell;

/// The run of reads that turns the slots on is this, doubled for each degree of caution.
const SHORTEST_RUN: u16 = sys::scale(8, 1) as u16;
const MOST_CAUTION: u8 = sys::scale(9, 1) as u8;
/// Slots have paid if they were on for this many times as long as it took to withdraw them.
const PAYBACK: u64 = 8;

/// A thread considers dropping the fences on one in this many fenced reads, for each core. That
/// spreads a heavy fence, which interrupts each core, to a few nanoseconds for each read at worst.
const FENCED_READS_PER_CORE: u32 = sys::scale(512, 0) as u32;
/// It drops them if there has been no write for this many nanoseconds: some fifty heavy fences.
const CALM: u64 = sys::scale(200_000, 0) as u64;

/// `History::since` counts in these nanoseconds, and so wraps after 17 ms. An age that is misread
/// costs one poor guess.
const TICK: u64 = 256;

const NEVER: u16 = 0;

sys::per_thread!(unsafe fn fenced_reads() -> Cell<u32>);

/// What a lock remembers of its use. Advice only: accesses need no ordering, and readers may race.
#[derive(Default)]
#[repr(C)]
pub(super) struct History {
    writes: AtomicU16,
    /// Counted reads since the last write.
    run: AtomicU16,
    /// When the slots were last turned on, or NEVER.
    since: AtomicU16,
    caution: AtomicU8,
    /// 1 once a thread has released another's read lock, which that one may think it still holds.
    handed_over: AtomicU8,
}

impl History {
    /// A number that changes each time that a writer enters.
    #[inline]
    pub(super) fn writes(&self) -> u16 {
        self.writes.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn note_write(&self) {
        self.writes.store(self.writes().wrapping_add(1), Relaxed);
        self.run.store(0, Relaxed);
    }

    pub(super) fn note_hand_over(&self) {
        self.handed_over.store(1, Relaxed);
    }

    pub(super) fn was_handed_over(&self) -> bool {
        self.handed_over.load(Relaxed) != 0
    }

    fn age(&self, now: u64) -> u64 {
        u64::from(((now / TICK) as u16).wrapping_sub(self.since.load(Relaxed))) * TICK
    }

    fn note_withdrawal(&self, started: u64) {
        let has_paid = self.age(started) >= PAYBACK * (sys::now() - started);
        let caution = self.caution.load(Relaxed);
        let caution = if has_paid {
            caution.saturating_sub(1)
        } else {
            MOST_CAUTION.min(caution + 1)
        };
        self.caution.store(caution, Relaxed);
        self.run.store(0, Relaxed);
    }
}

impl RawRwLock {
    /// Called under a read lock that was taken in `Mode::Counted`.
    #[inline(always)]
    pub(super) fn note_counted_read(&self) {
        let run = self.history.run.load(Relaxed).wrapping_add(1);
        self.history.run.store(run, Relaxed);
        if run >= SHORTEST_RUN << self.history.caution.load(Relaxed) {
            self.turn_slots_on();
        }
    }

    #[cold]
    #[inline(never)]
    fn turn_slots_on(&self) {
        self.settle();
        let leave_counted_for =
            |mode| self.update(|state| (!state.has(MODE | WAITING)).then(|| state.with_mode(mode)));
        if self.history.since.load(Relaxed) == NEVER {
            // An earlier lock at this address may have been abandoned with readers in slots.
            if !leave_counted_for(Mode::Withdrawing) {
                return;
            }
            // Another thread may have turned the slots on since the first test, and then a mark
            // may be a live reader's. The state's `SeqCst` changes have published its `since`.
            if self.history.since.load(Relaxed) == NEVER {
                slots::collect(self.address(), || {});
            }
            self.end_withdrawal(|state| state.with_mode(Mode::Counted));
        }
        self.history
            .since
            .store(((sys::now() / TICK) as u16).max(NEVER + 1), Relaxed);
        leave_counted_for(Mode::Fenced);
    }

    /// Called under a read lock that was taken in `Mode::Fenced`.
    #[inline(always)]
    pub(super) fn note_fenced_read(&self) {
        match fenced_reads().get().checked_sub(1) {
            Some(left) => fenced_reads().set(left),
            None => self.consider_dropping_fences(),
        }
    }

    #[cold]
    #[inline(never)]
    fn consider_dropping_fences(&self) {
        fenced_reads().set(FENCED_READS_PER_CORE * sys::cores());
        if (CALM..).contains(&self.history.age(sys::now())) {
            self.update(|state| {
                (state.mode() == Mode::Fenced).then(|| state.with_mode(Mode::Plain))
            });
        }
    }

    /// Moves the read locks in slots into the count; it does not wait for them to be released.
    /// Returns false if another thread is still doing that at the deadline.
    pub(super) fn withdraw_slots(&self, deadline: Option<&Deadline>) -> bool {
        loop {
            let state = self.load();
            match state.mode() {
                Mode::Counted => return true,
                Mode::Withdrawing => {
                    let has_ended = || self.load().mode() != Mode::Withdrawing;
                    if !self.bell.wait_until(
                        Topics(topic::WITHDRAWN),
                        Crowd::UNKNOWN,
                        deadline,
                        has_ended,
                    ) {
                        return false;
                    }
                }
                mode if self.change(state, state.with_mode(Mode::Withdrawing)) => {
                    self.collect_slots(mode)
                }
                _ => {}
            }
        }
    }

    fn collect_slots(&self, mode: Mode) {
        let started = sys::now();
        // Pairs with the fence after a reader's mark.
        if mode == Mode::Plain {
            sys::heavy_fence();
        } else {
            fence(SeqCst);
        }
        let surplus = slots::collect(self.address(), || {
            self.update(|state| Some(state.with_reader_added()));
        });
        self.history.note_withdrawal(started);
        // A stray unlock may have taken some of the surplus.
        self.end_withdrawal(|state| {
            State(state.0 - surplus.min(state.readers()) * ONE_READER).with_mode(Mode::Counted)
        });
    }

    fn end_withdrawal(&self, update: impl Fn(State) -> State) {
        self.bell.ring_after(Topics(topic::WITHDRAWN), || {
            self.update(|state| Some(update(state)))
        });
    }
}
