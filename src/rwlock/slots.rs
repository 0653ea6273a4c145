//! The table of slots in which the readers of biased locks count themselves.
//!
//! Each CPU has a row, so that threads which run at the same time share no cache line. A lock has
//! one column, chosen by its address. A slot holds the lock's address above a count, or is zero.

use crate::hash::spread;
use crate::sys;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::atomic::{AtomicU32, AtomicU64};
use std::cell::Cell;

/// CPUs beyond this many share rows. A row takes memory only once it is used.
const ROWS: usize = sys::scale(1024, 2);
/// Two locks that are read at once on one CPU need the same slot once in this many cases. The second
/// is then counted.
const COLUMNS: usize = sys::scale(64, 1);

const COUNT: u64 = FROZEN - 1;
/// The count is being moved into the lock's, and only the thread that moves it may change the slot.
const FROZEN: u64 = 1 << 15;
const TAG_SHIFT: u32 = 16;

/// A thread asks for its CPU once in this many biased reads. That takes about as long as two reads.
const READS_PER_CPU_CHECK: u8 = u8::MAX;

/// What the slots call a lock: 48 bits of its address, which is a multiple of 8.
#[derive(Clone, Copy)]
pub struct Tag(u64);

impl Tag {
    #[inline(always)]
    pub fn of(address: usize) -> Self {
        Self(address as u64 >> 3 << TAG_SHIFT)
    }

    /// Whether no other address has this one's tag. The top byte is ignored by the CPUs that allow it
    /// to be set, and Linux maps nothing with the bits below it unless it is asked to.
    pub fn is_unique(address: usize) -> bool {
        (address as u64) << 8 >> 59 == 0
    }

    /// A hash that is never 0.
    #[inline(always)]
    pub fn digest(self) -> u16 {
        spread(self.0 >> TAG_SHIFT, 1 << 16) as u16 | 1
    }

    #[inline(always)]
    fn column(self) -> usize {
        (spread(self.0 >> TAG_SHIFT, 1 << 16) * COLUMNS) >> 16
    }
}

#[derive(Default)]
pub struct Slot(AtomicU64);

impl Slot {
    /// Adds a read lock, unless the slot is another lock's, is frozen or is full.
    #[inline(always)]
    pub fn add(&self, Tag(tag): Tag) -> bool {
        let add = |slot: u64| (slot == 0 || slot ^ tag < COUNT).then(|| (slot | tag) + 1);
        let is_added = self.0.fetch_update(SeqCst, Relaxed, add).is_ok();
        // Pairs with the fence in `Table::column`: either that scan sees this read lock, or the
        // reader's next look at the lock sees that the bias has ended.
        sys::fence_after_rmw();
        is_added
    }

    /// Takes a read lock away, unless the slot has none of this lock's or is frozen.
    #[inline(always)]
    pub fn take(&self, Tag(tag): Tag) -> bool {
        let take = |slot: u64| match slot ^ tag {
            1 => Some(0),
            2..=COUNT => Some(slot - 1),
            _ => None,
        };
        // Pairs with `freeze` and `clear_frozen`, whichever way it goes.
        self.0.fetch_update(SeqCst, Acquire, take).is_ok()
    }

    /// Freezes the slot if it is this lock's, and returns its count.
    pub fn freeze(&self, tag: Tag) -> u64 {
        let freeze = |slot| has_tag(slot, tag).then_some(slot | FROZEN);
        // Pairs with `take`, so that a writer follows the readers that have left.
        let before = self.0.fetch_update(SeqCst, Acquire, freeze);
        before.map_or(0, |slot| slot & COUNT)
    }

    /// Empties the slot if it is this lock's and is frozen.
    pub fn clear_frozen(&self, tag: Tag) {
        let slot = self.0.load(Relaxed);
        if has_tag(slot, tag) && slot & FROZEN != 0 {
            // Pairs with `take`.
            self.0.store(0, Release);
        }
    }
}

fn has_tag(slot: u64, Tag(tag): Tag) -> bool {
    slot & !(FROZEN | COUNT) == tag
}

/// The alignment keeps rows apart on CPUs that fetch cache lines in pairs.
#[repr(align(128))]
struct Row([Slot; COLUMNS]);

/// The slots of one copy of the library, which other copies reach through the locks.
#[repr(C)]
pub struct Table {
    rows: [Row; ROWS],
    /// No thread has used a later row. It only grows.
    last_row: AtomicU32,
}

impl Default for Table {
    fn default() -> Self {
        Self {
            rows: std::array::from_fn(|_| Row(std::array::from_fn(|_| Slot::default()))),
            last_row: AtomicU32::default(),
        }
    }
}

sys::immortal!(
    /// This copy's table.
    unsafe fn own_table() -> Option<Table>
);

impl Table {
    /// How many slots a [`Self::column`] has.
    #[inline(always)]
    pub fn rows_in_use(&self) -> usize {
        // The fences in `Slot::add` and `column` order this.
        self.last_row.load(Relaxed) as usize + 1
    }

    /// Each slot that may hold the lock's readers.
    pub fn column(&self, tag: Tag) -> impl Iterator<Item = &Slot> {
        // Pairs with the fence in `Slot::add`.
        sys::atomic::fence(SeqCst);
        let rows = &self.rows[..self.rows_in_use()];
        rows.iter().map(move |row| &row.0[tag.column()])
    }
}

/// A thread's row: that of the CPU on which it ran when it last asked.
#[derive(Default)]
pub struct OwnRow {
    index: Cell<u16>,
    reads_left: Cell<u8>,
    /// Each biased read sets this to three bits, and each counted read takes one away.
    biased_lately: Cell<u8>,
}

impl OwnRow {
    /// Whether the thread's last three reads were all counted.
    #[inline(always)]
    pub fn expects_counted_read(&self) -> bool {
        self.biased_lately.get() == 0
    }

    #[inline(always)]
    pub fn note_counted_read(&self) {
        self.biased_lately.set(self.biased_lately.get() >> 1);
    }

    /// The slot to release a read lock from.
    #[inline(always)]
    pub fn slot<'a>(&self, table: &'a Table, tag: Tag) -> &'a Slot {
        &table.rows[usize::from(self.index.get()) % ROWS].0[tag.column()]
    }

    /// The slot to add a read lock to, unless [`Self::refresh`] is due.
    #[inline(always)]
    pub fn slot_for_read<'a>(&self, table: &'a Table, tag: Tag) -> Option<&'a Slot> {
        self.biased_lately.set(0b111);
        self.reads_left.set(self.reads_left.get().checked_sub(1)?);
        let index = usize::from(self.index.get()) % ROWS;
        (index < table.rows_in_use()).then_some(&table.rows[index].0[tag.column()])
    }

    /// Moves to the current CPU's row, and has the table's scans take that in.
    pub fn refresh(&self, table: &Table) {
        let index = sys::cpu() as usize % ROWS;
        if index >= table.rows_in_use() {
            table.last_row.fetch_max(index as u32, Relaxed);
        }
        self.index.set(index as u16);
        self.reads_left.set(READS_PER_CPU_CHECK);
    }
}
