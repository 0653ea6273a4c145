//! A thread's record of its read locks.
//!
//! It says which slot to leave, and lets the thread read again while a writer waits. It has no say
//! in exclusion: a read lock that it lacks is released through the count, as another thread's is.

use super::slots::Slot;
use crate::hash::mix;
use crate::sys;
use std::cell::Cell;

const CAPACITY: usize = sys::scale(8, 2);

/// After a read in a slot, three counted ones are needed before the next is expected to be.
const COUNTED_RUN: u8 = 0b111;

/// One read lock: a key and the slot that holds it, or the odd name of a lock that counts it.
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
}

#[derive(Default)]
pub struct Held {
    /// A call is using the rest. A signal handler that finds this set leaves the rest alone.
    is_open: Cell<bool>,
    length: Cell<u8>,
    /// What is left of [`COUNTED_RUN`], which loses a bit with each counted read.
    biased_lately: Cell<u8>,
    /// Where the thread ran when it last took a slow path.
    cpu: Cell<u8>,
    /// The sum of the fingerprints of the read locks that did not fit. A count would not do: a
    /// release for another thread could bring it to zero too soon.
    overflow: Cell<u64>,
    names: [Cell<u64>; CAPACITY],
    /// The last slot used at each depth, which is the first to try next time.
    slots: [Cell<Option<&'static Slot>>; CAPACITY],
}

sys::per_thread!(unsafe fn held() -> Held);

/// The calling thread's record, until this is dropped.
pub struct Open(&'static Held);

/// `None` in a signal handler that has interrupted a call.
pub fn open() -> Option<Open> {
    held().open()
}

/// The calling thread's record, not yet open, unless to find it would take a call.
#[inline(always)]
pub fn if_quick() -> Option<&'static Held> {
    held::if_quick()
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
    #[inline(always)]
    pub fn open(&'static self) -> Option<Open> {
        if self.is_open.get() {
            return None;
        }
        self.is_open.set(true);
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
        Some(Open(self))
    }

    /// Whether the thread's last few reads were all counted.
    #[inline(always)]
    pub fn expects_to_be_counted(&self) -> bool {
        self.biased_lately.get() == 0
    }

    /// Returns the CPU on which the read probably is.
    #[inline(always)]
    pub fn note_counted_read(&self) -> u8 {
        self.biased_lately.set(self.biased_lately.get() / 2);
        self.cpu.get()
    }

    pub fn note_cpu(&self, cpu: u8) {
        self.cpu.set(cpu);
    }

    /// How many holds there are.
    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.length.get().into()
    }

    #[inline(always)]
    pub fn has_room(&self) -> bool {
        self.depth() < CAPACITY
    }

    /// The slot to try first at `depth`, if there is room.
    #[inline(always)]
    pub fn usual_slot(&self, depth: usize) -> Option<&'static Slot> {
        self.slots.get(depth)?.get()
    }

    /// Adds a hold at `depth`, which must be the present one, and leave room.
    #[inline(always)]
    pub fn push(&self, depth: usize, hold: Hold) {
        self.names[depth % CAPACITY].set(hold.name);
        if hold.slot.is_some() {
            self.slots[depth % CAPACITY].set(hold.slot);
            self.biased_lately.set(COUNTED_RUN);
        }
        self.length.set(depth as u8 + 1);
    }

    #[inline(always)]
    pub fn name(&self, index: usize) -> Option<u64> {
        self.names.get(index).map(Cell::get)
    }

    fn get(&self, index: usize) -> Option<Hold> {
        let name = self.name(index)?;
        let slot = self.slots[index].get().filter(|_| name.is_multiple_of(2));
        Some(Hold { name, slot })
    }

    #[inline(always)]
    pub fn truncate(&self, depth: usize) {
        self.length.set(depth as u8);
    }

    /// The index of the latest hold that `is_wanted`.
    pub fn find(&self, is_wanted: impl Fn(Hold) -> bool) -> Option<usize> {
        (0..self.depth()).rfind(|&index| self.get(index).is_some_and(&is_wanted))
    }

    /// Removes the latest hold that `is_wanted`.
    pub fn remove(&self, is_wanted: impl Fn(Hold) -> bool) -> Option<Hold> {
        self.remove_at(self.find(is_wanted)?)
    }

    fn remove_at(&self, index: usize) -> Option<Hold> {
        let removed = self.get(index);
        for later in index + 1..self.depth() {
            self.names[later - 1].swap(&self.names[later]);
            self.slots[later - 1].swap(&self.slots[later]);
        }
        self.truncate(self.depth() - 1);
        removed
    }

    /// Makes room, unless all the holds are in slots. Returns whether there is any.
    pub fn make_room(&self) -> bool {
        let is_stale = |hold: Hold| hold.slot.is_some_and(|slot| !slot.holds(hold.name));
        if self.has_room() || self.remove(is_stale).is_some() {
            return true;
        }
        // The oldest is the likeliest to have been released by another thread.
        let oldest = (self.names.iter()).position(|name| !name.get().is_multiple_of(2));
        let removed = oldest.and_then(|index| self.remove_at(index));
        removed
            .inspect(|hold| self.add_to_overflow(hold.name))
            .is_some()
    }

    /// Records a counted read lock.
    pub fn add_counted(&self, name: u64) {
        if self.make_room() {
            self.push(self.depth(), Hold::counted(name));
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
}

/// Scrambles an address, so that two sets of locks in one array do not have the same sum.
fn fingerprint(name: u64) -> u64 {
    let once = mix(0, name);
    mix(0, once ^ (once >> 32))
}
