//! A thread's record of its read locks. It answers one question: may this thread pass a waiting
//! writer, which could be waiting for this very thread? It has no say in exclusion.
//!
//! | What the record knows | When the thread passes | What can go wrong |
//! |---|---|---|
//! | The lock is among its entries | At once | If another thread or copy of the library has released that read lock, the entry stays, and writers can starve |
//! | It has overflowed | At once | Writers can starve until the extra read locks are released |
//! | Another copy of the library, with its own record, reads the lock | After 0.1 s | The pass may be needless |
//! | The thread has released a read lock, which may have been another thread's | After 1 s | Likewise |
//! | None of these | Never | Nothing |
//!
//! In the third and fourth rows the thread cannot tell whether it holds the lock, and guesses. The
//! counted lock makes later guesses wait longer, up to 2048 times, so that a writer gets in between them.
//!
//! An entry is added before the lock is taken and removed after it is released. So a signal handler
//! sees every read lock that the code which it has interrupted may hold.
//!
//! # One schedule
//!
//! 1. Threads A and B each take a read lock, and B exits.
//! 2. A releases B's. That removes A's entry, though A still holds its own.
//! 3. Writer W waits for that read lock.
//! 4. A reads again. It has no entry, so it queues behind W, and looks again every 100 ms.
//! 5. After a second it guesses that W waits for it, and passes.

use crate::sys;
use std::cell::Cell;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};
use std::time::Duration;

/// The header states this number.
const CAPACITY: usize = sys::scale(32, 3);

/// How long a first guess takes. Any thread that has read before may have released another's read
/// lock, so that guess has to be slow enough not to disturb the order of ordinary programs.
const GUESS_AMONG_COPIES: Duration = Duration::from_millis(100);
const GUESS_AFTER_RELEASE: Duration = Duration::from_millis(sys::scale(1000, 100) as u64);

#[derive(Default)]
pub struct Record {
    length: Cell<u8>,
    has_released: Cell<bool>,
    /// The sum of the scrambled names of the read locks that did not fit. A count would not do, since
    /// a release for another thread could bring it to zero too soon.
    overflow: Cell<u32>,
    entries: [Cell<u32>; CAPACITY],
}

impl Record {
    /// Adds an entry if there is room.
    #[inline(always)]
    pub fn add_at_once(&self, lock: usize) -> bool {
        let length = self.length.get();
        let Some(entry) = self.entries.get(usize::from(length)) else {
            return false;
        };
        // A signal handler must find the entry taken before it is written, and written before the
        // lock is taken.
        self.length.set(length + 1);
        compiler_fence(SeqCst);
        entry.set(name(lock));
        compiler_fence(SeqCst);
        true
    }

    pub fn add(&self, lock: usize) {
        if !self.add_at_once(lock) {
            (self.overflow).set(self.overflow.get().wrapping_add(scrambled(lock)));
        }
    }

    /// Follows the release of a read lock.
    #[inline(always)]
    pub fn note_release(&self, lock: usize) {
        self.has_released.set(true);
        self.remove(lock);
    }

    /// Removes an entry for the lock, which is usually the last.
    #[inline(always)]
    pub fn remove(&self, lock: usize) {
        compiler_fence(SeqCst);
        let last = self.length.get().wrapping_sub(1);
        match self.entries.get(usize::from(last)) {
            Some(entry) if entry.get() == name(lock) => self.length.set(last),
            _ => self.remove_earlier(lock),
        }
    }

    #[cold]
    #[inline(never)]
    fn remove_earlier(&self, lock: usize) {
        let entries = self.entries();
        if let Some(entry) = entries.iter().find(|entry| entry.get() == name(lock)) {
            entry.set(entries[entries.len() - 1].get());
            compiler_fence(SeqCst);
            self.length.set(entries.len() as u8 - 1);
        } else if self.overflow.get() != 0 {
            (self.overflow).set(self.overflow.get().wrapping_sub(scrambled(lock)));
        }
    }

    /// Whether the thread may hold a read lock there, besides the one that it has just added.
    pub fn has_another(&self, lock: usize) -> bool {
        let mut own = self
            .entries()
            .iter()
            .filter(|entry| entry.get() == name(lock));
        self.overflow.get() != 0 || own.nth(1).is_some()
    }

    /// How long the thread waits behind a writer before a first guess, if it has any doubt.
    pub fn time_to_guess(&self, is_among_copies: bool) -> Option<Duration> {
        match is_among_copies {
            true => Some(GUESS_AMONG_COPIES),
            false => self.has_released.get().then_some(GUESS_AFTER_RELEASE),
        }
    }

    fn entries(&self) -> &[Cell<u32>] {
        &self.entries[..usize::from(self.length.get())]
    }
}

/// Locks that share a name are a multiple of 32 GB apart, and then only cause a needless pass.
#[inline(always)]
fn name(lock: usize) -> u32 {
    (lock >> 3) as u32
}

/// An odd number, such that two sets of locks in one array do not have the same sum.
fn scrambled(lock: usize) -> u32 {
    let once = crate::hash::mix(0, lock as u64);
    (crate::hash::mix(0, once ^ (once >> 32)) >> 32) as u32 | 1
}
