//! The counted read locks that this thread has taken, so that it may take one of them again while
//! a writer waits.
//!
//! The list may name a lock that another thread has since released, and once it overflows it may
//! leave out any. Where either can be the case, `read_contended` finds out by waiting.

use crate::sys;
use std::cell::Cell;

const CAPACITY: usize = 8;

#[derive(Default)]
struct Held {
    length: Cell<usize>,
    locks: [Cell<usize>; CAPACITY],
    /// The sum of the fingerprints of the read locks that did not fit. A count would not do: a
    /// release for another thread could bring it to zero too soon.
    overflow: Cell<u64>,
}

sys::per_thread!(unsafe fn held() -> Held);

impl Held {
    fn position(&self, lock: usize) -> Option<usize> {
        self.locks[..self.length.get()]
            .iter()
            .rposition(|held| held.get() == lock)
    }

    fn remove(&self, lock: usize) -> bool {
        let Some(index) = self.position(lock) else {
            return false;
        };
        let last = self.length.get() - 1;
        self.locks[index].set(self.locks[last].get());
        self.length.set(last);
        true
    }
}

#[inline(always)]
pub fn add(lock: usize) {
    let held = held();
    match held.locks.get(held.length.get()) {
        Some(entry) => {
            entry.set(lock);
            held.length.set(held.length.get() + 1);
        }
        None => held
            .overflow
            .set(held.overflow.get().wrapping_add(fingerprint(lock))),
    }
}

/// Removes `lock` if it is the latest entry, as it usually is.
#[inline(always)]
pub fn remove_latest(lock: usize) -> bool {
    let held = held();
    let last = held.length.get().wrapping_sub(1);
    let is_latest = held
        .locks
        .get(last)
        .is_some_and(|entry| entry.get() == lock);
    if is_latest {
        held.length.set(last);
    }
    is_latest
}

/// Removes one entry for `lock`. Returns false if this thread surely took no read lock there.
pub fn remove(lock: usize) -> bool {
    let held = held();
    if held.remove(lock) {
        return true;
    }
    let overflow = held.overflow.get();
    if overflow != 0 {
        held.overflow.set(overflow.wrapping_sub(fingerprint(lock)));
    }
    overflow != 0
}

/// Removes every entry for `lock`.
pub fn forget(lock: usize) {
    while held().remove(lock) {}
}

pub fn includes(lock: usize) -> bool {
    held().position(lock).is_some()
}

/// Whether this thread may hold read locks that the list leaves out.
pub fn has_overflowed() -> bool {
    held().overflow.get() != 0
}

/// Scrambles an address, so that two sets of locks in one array do not have the same sum.
#[inline]
fn fingerprint(lock: usize) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let spread = (lock as u64).wrapping_mul(ODD);
    (spread ^ (spread >> 32)).wrapping_mul(ODD)
}
