//! The lock's side of the slots: its key, its table, and when a bias begins and ends.

use super::slots::{Slot, Table, own_table};
use super::state::{BIASED, SLOTS, State};
use super::{Census, RawRwLock};
use crate::sys;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU64, AtomicUsize};

/// A bias begins when the score reaches this. A counted read adds 1, and a write takes a positive
/// score back to 0. So a lock that is only read, even one of a million, is soon biased.
const SCORE_TO_BIAS: i16 = sys::scale(16, 1) as i16;
/// What a read adds if it has met another: a bias then saves a cache miss, not just an atomic step.
const MEETING: i16 = 4;
/// The end of a bias takes the score below 0 by this, and by some more for each CPU whose slots the
/// writer has had to scan. Biases that do not pay then cost a few percent at most.
const SETBACK: u32 = sys::scale(384, 0) as u32;
const SETBACK_PER_CPU: u32 = sys::scale(64, 0) as u32;

/// A thread has released a read lock that it had no record of, so others' records may be stale.
const HANDED_OVER: usize = 1;
/// The lock has been read through more than one copy of the library, each with its own records.
const MANY_COPIES: usize = 2;
const NOTES: usize = HANDED_OVER | MANY_COPIES;

/// Follows a bias. No slot ever holds it, and no lock is at an odd address.
const NO_KEY: u64 = 1;

#[derive(Default)]
#[repr(C)]
pub(super) struct Bias {
    /// The bias's serial number above the low half of the address at which it began. A lock that
    /// has moved still counts the slots that hold it, but a reader takes no more of them.
    key: AtomicU64,
    /// The table of the first copy of the library to read the lock, plus the notes. Neither is
    /// ever taken back.
    table: AtomicUsize,
}

impl Bias {
    #[inline(always)]
    pub fn key(&self) -> u64 {
        // Pairs with `begin_bias`.
        self.key.load(Acquire)
    }

    #[inline(always)]
    fn table_address(&self) -> usize {
        self.table.load(Relaxed) & !NOTES
    }

    #[inline(always)]
    pub fn table(&self) -> Option<&'static Table> {
        // SAFETY: it is null, or a table, which is never freed.
        unsafe { std::ptr::with_exposed_provenance::<Table>(self.table_address()).as_ref() }
    }

    #[inline(always)]
    pub fn has_table(&self, table: Option<&Table>) -> bool {
        self.table_address() == address_of(table)
    }

    /// Notes that this copy of the library reads the lock.
    pub fn introduce_this_copy(&self) {
        let introduce = |table| match table & !NOTES {
            0 => Some(table | address_of(own_table())),
            first if first == address_of(own_table()) || table & MANY_COPIES != 0 => None,
            _ => Some(table | MANY_COPIES),
        };
        let _ = self.table.fetch_update(AcqRel, Acquire, introduce);
    }

    pub fn is_read_by_other_copies(&self) -> bool {
        self.table.load(Relaxed) & MANY_COPIES != 0
            || !(self.has_table(None) || self.has_table(own_table()))
    }

    pub fn note_hand_over(&self) {
        if !self.was_handed_over() {
            self.table.fetch_or(HANDED_OVER, Relaxed);
        }
    }

    pub fn was_handed_over(&self) -> bool {
        self.table.load(Relaxed) & HANDED_OVER != 0
    }

    pub fn scan(&self, key: u64) -> impl Iterator<Item = &'static Slot> + use<> {
        self.table()
            .into_iter()
            .flat_map(move |table| table.scan(key))
    }
}

#[inline(always)]
fn address_of(table: Option<&Table>) -> usize {
    table.map_or(0, |table| std::ptr::from_ref(table).expose_provenance())
}

impl RawRwLock {
    /// Whether `key` was made for a lock at this address. [`NO_KEY`] never was.
    #[inline(always)]
    pub(super) fn is_at_home(&self, key: u64) -> bool {
        key as u32 == self.address() as u32
    }

    #[inline(always)]
    fn score(&self) -> i16 {
        self.score.load(Relaxed) as i16
    }

    /// Called under a counted read lock. Returns whether it is time to [`Self::begin_bias`].
    #[inline(always)]
    pub(super) fn note_counted_read(&self, has_met_another: bool) -> bool {
        let score = (self.score().min(SCORE_TO_BIAS)).wrapping_add(if has_met_another {
            MEETING
        } else {
            1
        });
        self.score.store(score as u16, Relaxed);
        score >= SCORE_TO_BIAS
    }

    #[inline(always)]
    pub(super) fn note_write(&self) {
        self.score.store(self.score().min(0) as u16, Relaxed);
    }

    /// Called under a counted read lock, which keeps writers from entering.
    #[cold]
    #[inline(never)]
    pub(super) fn begin_bias(&self) {
        self.score.store(0, Relaxed);
        self.settle();
        if self.bias.has_table(None) {
            self.bias.introduce_this_copy();
        }
        let Some(table) = self.bias.table() else {
            return;
        };
        // Registering as the only writer keeps other readers from doing the same. A lock that has
        // moved is still BIASED, under a key that nobody uses.
        let register = |state: State| {
            let is_in_use = state.has(BIASED) && self.is_at_home(self.bias.key());
            (state.writers() == 0 && !is_in_use)
                .then(|| state.without(BIASED).with_writer_registered())?
        };
        let Some(before) = self.update(register) else {
            return;
        };
        let is_drained = !before.has(SLOTS) || table.scan(self.bias.key()).next().is_none();
        if is_drained {
            let key =
                u64::from(table.next_serial()) << u32::BITS | u64::from(self.address() as u32);
            self.bias.key.store(key, Release);
        }
        self.update(|state| {
            let bias = if is_drained && state.writers() == 1 {
                BIASED | SLOTS
            } else {
                0
            };
            Some(state.with_writer_unregistered().with(bias))
        });
    }

    /// Called by the writer that has just cleared SLOTS. If the count was negative, the slots that
    /// still hold the key are those whose read locks other threads have released.
    pub(super) fn end_bias(&self, had_debts: bool) {
        let (Some(table), key) = (self.bias.table(), self.bias.key()) else {
            return;
        };
        // No record of a read lock may match from here on.
        self.bias.key.store(NO_KEY, Relaxed);
        if had_debts {
            table
                .scan(key)
                .for_each(|slot| slot.clear(key, Some(table)));
        }
        let cost = (SETBACK + table.cpus() * SETBACK_PER_CPU).min(i16::MAX as u32) as i16;
        self.score.store(-cost as u16, Relaxed);
    }

    /// Whether this is a copy whose negative count stands for the original's slots. The original may
    /// empty those at any time, so a census takes them into the count, before anybody enters.
    pub(super) fn has_inherited_debts(&self, state: State) -> bool {
        state.count() < 0 && !self.is_at_home(self.bias.key())
    }

    pub(super) fn census(&self) -> Census {
        loop {
            let state = self.load();
            if !state.has(SLOTS) {
                let readers = state.count().into();
                return Census { state, readers };
            }
            let key = self.bias.key();
            let in_slots = self.bias.scan(key).count();
            // The count is read last, since a reader may move from a slot to it, but not back.
            let later = self.load();
            if (later.0 ^ state.0) & (BIASED | SLOTS) == 0 && self.bias.key() == key {
                let readers = i64::from(later.count()) + in_slots as i64;
                if self.has_inherited_debts(later) {
                    self.change(later, later.without(SLOTS).with_count(readers.max(0)));
                    continue;
                }
                return Census {
                    state: later,
                    readers,
                };
            }
        }
    }

    /// A census of a state that is not BIASED.
    pub(super) fn exact_census(&self) -> Census {
        loop {
            self.update(|state| state.has(BIASED).then(|| state.without(BIASED)));
            let census = self.census();
            if !census.state.has(BIASED) {
                return census;
            }
        }
    }
}
