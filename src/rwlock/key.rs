//! What a lock knows of the slots: which table they are in, and the key that they hold.

use super::slots::{Slot, Table, own_table};
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU64, AtomicUsize};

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
        // Pairs with `begin`.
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

    /// The usual cases of [`Self::introduce_this_copy`]. Returns false in the others.
    #[inline(always)]
    pub fn adopts_own_table(&self) -> bool {
        let own = address_of(own_table());
        self.table_address() == own || self.table.compare_exchange(0, own, AcqRel, Relaxed).is_ok()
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

    pub fn begin(&self, serial: u32, address: usize) {
        let key = u64::from(serial) << u32::BITS | u64::from(address as u32);
        self.key.store(key, Release);
    }

    pub fn end(&self) {
        self.key.store(NO_KEY, Relaxed);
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
