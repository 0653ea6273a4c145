//! A thread's record of its read locks.
//!
//! It says which slot to leave, and lets the thread read again while a writer waits. It has no say
//! in exclusion: a read lock that it lacks is released through the count, as another thread's is.

use super::slots::{Slot, Table};
use crate::sys;
use std::cell::Cell;

const CAPACITY: usize = sys::scale(8, 2);

/// One read lock: a key and the slot that holds it, or the address of a lock that counts it.
#[derive(Clone, Copy, Default)]
pub struct Hold {
    pub name: u64,
    pub slot: Option<&'static Slot>,
}

impl Hold {
    #[inline(always)]
    pub fn counted(name: u64) -> Self {
        Self { name, slot: None }
    }

    #[inline(always)]
    pub fn in_slot(key: u64, slot: &'static Slot) -> Self {
        let slot = Some(slot);
        Self { name: key, slot }
    }
}

#[derive(Default)]
pub struct Held {
    /// A call is using the rest. A signal handler that finds this set leaves the rest alone.
    is_open: Cell<bool>,
    length: Cell<u8>,
    /// Biased reads, wrapping. At each 0 the thread picks a slot anew, as it may have changed CPU.
    reads: Cell<u8>,
    /// The slot that it tries first, and that slot's table.
    slot: Cell<Option<&'static Slot>>,
    table: Cell<Option<&'static Table>>,
    /// The sum of the fingerprints of the read locks that did not fit. A count would not do: a
    /// release for another thread could bring it to zero too soon.
    overflow: Cell<u64>,
    holds: [Cell<Hold>; CAPACITY],
}

sys::per_thread!(unsafe fn held() -> Held);

/// The calling thread's record, until this is dropped.
pub struct Open(&'static Held);

/// `None` in a signal handler that has interrupted a call.
pub fn open() -> Option<Open> {
    Open::new(held())
}

/// Like [`open`], but may also fail for the sake of speed.
#[inline(always)]
pub fn open_quickly() -> Option<Open> {
    Open::new(held::if_quick()?)
}

impl Open {
    #[inline(always)]
    fn new(held: &'static Held) -> Option<Self> {
        if held.is_open.get() {
            return None;
        }
        held.is_open.set(true);
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
        Some(Self(held))
    }
}

impl Drop for Open {
    #[inline(always)]
    fn drop(&mut self) {
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
        self.0.is_open.set(false);
    }
}

impl std::ops::Deref for Open {
    type Target = Held;

    #[inline(always)]
    fn deref(&self) -> &Held {
        self.0
    }
}

impl Held {
    /// The slot to try first, if it is one of `table`'s and there is room to record it.
    #[inline(always)]
    pub fn usual_slot(&self, table: Option<&Table>) -> Option<&'static Slot> {
        let address = |table: Option<&Table>| table.map_or(std::ptr::null(), std::ptr::from_ref);
        self.reads.set(self.reads.get().wrapping_add(1));
        let is_usable = self.reads.get() != 0 && address(self.table.get()) == address(table);
        self.slot.get().filter(|_| is_usable && self.has_room())
    }

    pub fn set_usual_slot(&self, slot: &'static Slot, table: Option<&'static Table>) {
        self.slot.set(Some(slot));
        self.table.set(table);
    }

    #[inline(always)]
    pub fn has_room(&self) -> bool {
        usize::from(self.length.get()) < CAPACITY
    }

    /// There must be room.
    #[inline(always)]
    pub fn push(&self, hold: Hold) {
        let length = self.length.get();
        self.holds[usize::from(length) % CAPACITY].set(hold);
        self.length.set(length + 1);
    }

    #[inline(always)]
    pub fn latest(&self) -> Option<Hold> {
        let index = usize::from(self.length.get()).wrapping_sub(1);
        self.holds.get(index).map(Cell::get)
    }

    #[inline(always)]
    pub fn pop(&self) {
        self.length.set(self.length.get() - 1);
    }

    pub fn includes(&self, is_wanted: impl Fn(Hold) -> bool) -> bool {
        self.holds().iter().any(|hold| is_wanted(hold.get()))
    }

    /// Removes the latest hold that `is_wanted`.
    pub fn remove(&self, is_wanted: impl Fn(Hold) -> bool) -> Option<Hold> {
        let holds = self.holds();
        let index = holds.iter().rposition(|hold| is_wanted(hold.get()))?;
        let removed = holds[index].get();
        for pair in holds[index..].windows(2) {
            pair[0].set(pair[1].get());
        }
        self.pop();
        Some(removed)
    }

    /// Makes room, unless all the holds are in slots. Returns whether there is any.
    pub fn make_room(&self) -> bool {
        let is_stale = |hold: Hold| hold.slot.is_some_and(|slot| !slot.holds(hold.name));
        if self.has_room() || self.remove(is_stale).is_some() {
            return true;
        }
        // The oldest is the likeliest to have been released by another thread.
        let Some(oldest) = self
            .holds()
            .iter()
            .map(Cell::get)
            .find(|hold| hold.slot.is_none())
        else {
            return false;
        };
        self.remove(|hold| hold.slot.is_none() && hold.name == oldest.name);
        self.add_to_overflow(oldest.name);
        true
    }

    /// Records a counted read lock.
    pub fn add_counted(&self, name: u64) {
        if self.make_room() {
            self.push(Hold::counted(name));
        } else {
            self.add_to_overflow(name);
        }
    }

    fn add_to_overflow(&self, name: u64) {
        self.overflow
            .set(self.overflow.get().wrapping_add(fingerprint(name)));
    }

    /// Accounts for the release of a read lock that is not among the holds.
    pub fn remove_from_overflow(&self, name: u64) {
        if self.has_overflowed() {
            self.overflow
                .set(self.overflow.get().wrapping_sub(fingerprint(name)));
        }
    }

    /// Whether the thread may have read locks that are not among the holds.
    pub fn has_overflowed(&self) -> bool {
        self.overflow.get() != 0
    }

    fn holds(&self) -> &[Cell<Hold>] {
        &self.holds[..self.length.get().into()]
    }
}

/// Scrambles an address, so that two sets of locks in one array do not have the same sum.
fn fingerprint(name: u64) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let spread = name.wrapping_mul(ODD);
    (spread ^ (spread >> 32)).wrapping_mul(ODD)
}
