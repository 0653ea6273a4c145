//! The bias: while writes are rare, readers count themselves in slots and write nothing to the lock.
//!
//! It follows BRAVO (Dice and Kogan, USENIX ATC 2019), but nobody ever waits for a slot. To the
//! counted lock the whole bias is one read lock. A thread that needs an exact count ends the bias by
//! moving the slots' counts into the lock's, as Linux's `percpu_ref` does.
//!
//! | Phase | The read locks held | Who ends it, and the next phase |
//! |---|---|---|
//! | None | The count | The reader that completes a run of reads with no write: SWEEPING |
//! | SWEEPING | The count | The same thread: BIASED if it is beginning a bias, and otherwise none |
//! | BIASED | The count and the slots | A writer, or a release that finds no read lock: MOVING |
//! | MOVING | The count and the slots, less the tally | The same thread: SWEEPING, or none |
//!
//! Read locks are alike. So a release takes one from its thread's slot, or else from the count, and
//! need not know where its own went. If neither has any it ends the bias. If another thread is doing
//! that, it adds itself to the tally, which that thread takes off what it moves.
//!
//! A move freezes each slot, adds their sum in one step, and empties them afterwards. So at any moment
//! a forked child can tell which read locks have been moved.
//!
//! # One schedule
//!
//! 1. Reader A sees BIASED, adds itself to its slot, and sees BIASED again. It holds a read lock.
//! 2. Readers B and C see BIASED too. B adds itself to its slot, and C is about to.
//! 3. Writer W turns BIASED into MOVING, freezes A's and B's slots, and adds 2 to the count.
//! 4. C adds itself to its slot, which W has passed.
//! 5. B and C look again, and the bias has gone. Each tries to back out of the slot that it chose.
//!    C does, and then queues behind W. B's is frozen or empty, so B is in the count, and enters.
//! 6. A and B release through the count, and W enters.
//!
//! In step 5 a reader must use that very slot. If C took one off the count, W could enter beside A.

use super::counted::CountedLock;
use super::slots::{OwnRow, Table, Tag, own_table};
use super::state::*;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU16, AtomicU32, AtomicUsize};
use crate::sys::{self, Deadline};
use crate::wait::{self, ForkStamp};
use std::time::Duration;

/// A bias begins after this many reads with no write. Ending it costs a cache miss for each row, so
/// if more rows are in use, it takes a read for each. The fast path leaves each read whose number is
/// a multiple of this to the slow path. With 64, a table of 4096 locks with 2% writes takes a fifth
/// longer on two cores, since its biases end too soon to pay. With 256, the simulated rows lose 4%.
const SHORTEST_RUN: u64 = sys::scale(128, 2) as u64;

/// A move takes microseconds. One that takes this long has lost its thread for over a time slice.
const LONGEST_MOVE: Duration = Duration::from_millis(sys::scale(10, 2) as u64);

/// Added to the table's address once more than one copy of the library has read the lock.
const SEVERAL_COPIES: usize = 1;

/// The counted lock and its bias. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct BiasedLock {
    pub counted: CountedLock,
    /// The table of the first copy of the library to read the lock, which never changes, or 0.
    table: AtomicUsize,
    _gap: [AtomicU32; (8 - size_of::<usize>()) / 4],
    /// The lock leaves this alone. It lies where debuggers look for a `pthread_rwlock_t`'s writer.
    pub spare: AtomicU32,
    /// The digest of the address for which the slots have been swept, or 0. A lock that was forgotten
    /// with a reader in a slot has left its tag there, so a new lock or a copy must sweep first.
    swept_for: AtomicU16,
    fork: ForkStamp,
}

crate::all_atomic!(BiasedLock {
    counted,
    table,
    _gap,
    spare,
    swept_for,
    fork
});

impl BiasedLock {
    /// Makes one try at a read lock, unless the slow path is needed.
    #[inline(always)]
    pub fn read_at_once(&self, order: Order, row: &OwnRow) -> bool {
        let state = self.counted.load();
        if state.has(BIASED) {
            return self.read_in_slot(row);
        }
        row.note_counted_read();
        if !state.admits(order) || state.has(MOVING | TOO_MANY_READERS) {
            return false;
        }
        // A read that passes a writer is no part of a run.
        let step = if state.has(WANTED) { 0 } else { ONE_IN_TALLY };
        let is_run_due = (state.number_of(TALLY) + 1).is_multiple_of(SHORTEST_RUN);
        (step == 0 || !is_run_due) && self.counted.replace(state, state.plus(ONE_READER + step))
    }

    #[inline(always)]
    fn read_in_slot(&self, row: &OwnRow) -> bool {
        let tag = self.tag();
        let Some(table) = self.swept_table() else {
            return false;
        };
        let Some(slot) = row.slot_for_read(table, tag) else {
            return false;
        };
        slot.add(tag) && (self.counted.load().has(BIASED) || !slot.take(tag))
    }

    /// Makes one try at a read lock, and does what [`Self::read_at_once`] has left undone.
    pub fn read_once(&self, order: Order, row: &OwnRow) -> bool {
        if self.counted.load().has(BIASED) {
            match self.swept_table() {
                Some(table) => row.refresh(table),
                // The lock is a copy of a biased one.
                None => self.end_bias(),
            }
            if self.read_in_slot(row) {
                return true;
            }
        }
        let state = self.counted.load();
        if !state.admits(order) || state.has(TOO_MANY_READERS) {
            return false;
        }
        let counted = state.plus(ONE_READER);
        if state.has(BIASED | MOVING | WANTED) {
            return self.counted.replace(state, counted);
        }
        let rows = self.table().map_or(1, Table::rows_in_use) as u64;
        if state.number_of(TALLY) + 1 < rows.max(SHORTEST_RUN) {
            return self.counted.replace(state, counted.plus(ONE_IN_TALLY));
        }
        let is_taken = self.counted.replace(state, counted.without(TALLY));
        if is_taken {
            self.begin_bias();
        }
        is_taken
    }

    /// Releases a read lock if it is at hand and nobody has to be woken.
    #[inline(always)]
    pub fn unlock_read_at_once(&self, state: State, row: &OwnRow) -> bool {
        match state.has(BIASED) {
            true => self.unlock_in_slot(row),
            false => {
                state.has(READERS)
                    && !state.has(HELD | ASLEEP)
                    && self.counted.replace(state, state.minus(ONE_READER))
            }
        }
    }

    #[inline(always)]
    fn unlock_in_slot(&self, row: &OwnRow) -> bool {
        let tag = self.tag();
        (self.table()).is_some_and(|table| row.slot(table, tag).take(tag))
    }

    /// Releases one read lock, if any is held.
    pub fn unlock_read(&self, row: &OwnRow) {
        let release = |state: State| match state {
            _ if state.has(HELD) => Some(state),
            _ if state.has(READERS) => Some(state.minus(ONE_READER)),
            _ if state.has(MOVING) => (state.0 & TALLY != TALLY).then(|| state.plus(ONE_IN_TALLY)),
            _ => (!state.has(BIASED)).then_some(state),
        };
        let is_released = || {
            let is_in_slot = self.counted.load().has(BIASED) && self.unlock_in_slot(row);
            is_in_slot || self.counted.update(release).is_some()
        };
        // This waits only if the tally is full, after 2047 releases during one move.
        wait::poll(|| {
            is_released() || {
                self.end_bias();
                is_released()
            }
        });
    }

    /// Called under a counted read lock. No bias begins while a writer waits.
    fn begin_bias(&self) {
        self.note_this_copy();
        let Some(table) = self.table().filter(|_| Tag::is_unique(self.address())) else {
            return;
        };
        let writers = HELD | WANTED | WRITERS;
        let claim = |state: State| {
            (!state.has(writers | BIASED | MOVING | SWEEPING)).then(|| state.with(SWEEPING))
        };
        if self.counted.update(claim).is_none() {
            return;
        }
        if self.swept_table().is_none() {
            for slot in table.column(self.tag()) {
                slot.freeze(self.tag());
                slot.clear_frozen(self.tag());
            }
            // Pairs with `swept_table`.
            self.swept_for.store(self.tag().digest(), Release);
        }
        self.counted.update(|state| {
            let bias = if state.has(writers) { 0 } else { BIASED };
            Some(state.without(SWEEPING).with(bias))
        });
    }

    /// Moves the slots' read locks into the count, unless another thread is doing so.
    pub fn end_bias(&self) {
        let claim =
            |state: State| (state.has(BIASED)).then(|| state.without(BIASED | TALLY).with(MOVING));
        if self.counted.update(claim).is_some() {
            self.move_read_locks();
        }
    }

    /// Ends the bias, and gives another thread that is ending it a moment to finish.
    pub fn make_count_exact(&self) {
        self.end_bias();
        let is_exact = || !self.counted.load().has(MOVING);
        if !is_exact() {
            let limit = Deadline::roughly_after(LONGEST_MOVE);
            wait::poll_at(&AtomicU32::new(0), Some(&limit), is_exact);
        }
    }

    fn move_read_locks(&self) {
        let (table, tag) = (self.swept_table(), self.tag());
        let slots = || table.into_iter().flat_map(|table| table.column(tag));
        let frozen: u64 = slots().map(|slot| slot.freeze(tag)).sum();
        self.counted.update(|state| {
            // The tally exceeds them if a free lock was unlocked, which changes nothing.
            let moved = frozen.saturating_sub(state.number_of(TALLY));
            let next_phase = if frozen == 0 { 0 } else { SWEEPING };
            Some(
                state
                    .without(MOVING | TALLY)
                    .with(next_phase)
                    .plus(moved * ONE_READER),
            )
        });
        if frozen != 0 {
            slots().for_each(|slot| slot.clear_frozen(tag));
            self.counted.update(|state| Some(state.without(SWEEPING)));
        }
    }

    /// Comes before every slow path, and does nothing unless the process is a forked child.
    #[inline]
    pub fn settle(&self) {
        self.fork.settle(|| self.repair());
    }

    /// Like [`Self::settle`]. But a reader may be a signal handler that has interrupted the repair, so
    /// in place of waiting for that it takes a read lock if it can. Returns whether it has.
    #[inline]
    pub fn settle_or_read(&self) -> bool {
        let read = || self.counted.count_reader_if(|state| !state.has(HELD));
        self.fork.settle_or(|| self.repair(), read)
    }

    /// Likewise for the release of a counted read lock.
    #[inline]
    pub fn settle_or_unlock_read(&self) -> bool {
        let release = |state: State| {
            (state.has(READERS) && !state.has(HELD)).then(|| state.minus(ONE_READER))
        };
        (self.fork).settle_or(|| self.repair(), || self.counted.update(release).is_some())
    }

    /// Drops the parent's waiters, and finishes what they were doing to the slots.
    fn repair(&self) {
        self.counted.forget_waiters();
        if self.counted.load().has(MOVING) {
            self.move_read_locks();
        }
        if !self.counted.load().has(BIASED) {
            // The slots may be frozen, or hold readers that were about to back out.
            self.swept_for.store(0, Relaxed);
            self.counted.update(|state| Some(state.without(SWEEPING)));
        }
    }

    /// Whether this copy of the library has read the lock, and no other has.
    #[inline(always)]
    pub fn is_read_by_this_copy_alone(&self) -> bool {
        self.table.load(Relaxed) == own_table_address()
    }

    /// Notes that this copy of the library reads the lock.
    pub fn note_this_copy(&self) {
        let note = |table| match table {
            _ if table == own_table_address() || table & SEVERAL_COPIES != 0 => None,
            0 => Some(own_table_address()),
            _ => Some(table | SEVERAL_COPIES),
        };
        // A table starts as zeros, and the change of state that begins a bias publishes its address.
        let _ = self.table.fetch_update(Relaxed, Relaxed, note);
    }

    #[inline(always)]
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[inline(always)]
    fn tag(&self) -> Tag {
        Tag::of(self.address())
    }

    #[inline(always)]
    fn table(&self) -> Option<&'static Table> {
        let address = self.table.load(Relaxed) & !SEVERAL_COPIES;
        // SAFETY: it is null, or a table, which is never freed.
        unsafe { std::ptr::with_exposed_provenance::<Table>(address).as_ref() }
    }

    /// The table, if all the slots that have this lock's tag are its own.
    #[inline(always)]
    fn swept_table(&self) -> Option<&'static Table> {
        // Pairs with `begin_bias`.
        (self.swept_for.load(Acquire) == self.tag().digest()).then(|| self.table())?
    }
}

#[inline(always)]
fn own_table_address() -> usize {
    own_table().map_or(0, |table| std::ptr::from_ref(table).expose_provenance())
}
