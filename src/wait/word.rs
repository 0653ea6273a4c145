//! A word that threads can wait for.
//!
//! Its lowest bit says that a thread is parked on it. A writer learns that from the very
//! instruction that writes, so it never touches the word again, and a waiter may free it at once.
//!
//! For example, a waiter sets PARKED, sees the old value, and sleeps on the word as it then is. The
//! writer swaps in a new value without PARKED, finds the bit in the old one, and wakes the waiter. If
//! the swap comes before the sleep, the kernel sees that the word has changed, and returns at once.

use super::awake::{Crowd, awake};
use super::sleep::{ANYONE, sleep, wake, wake_batches, wake_crowd};
use crate::hash::spread;
use crate::sys;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::atomic::{AtomicU32, Ordering};
use crate::sys::futex::Word;

const PARKED: u32 = 1;

/// Holds 31 bits, and starts as 0.
#[derive(Default)]
#[repr(transparent)]
pub struct WaitWord(AtomicU32);

crate::all_atomic!(WaitWord { 0 });

/// Threads that have to be woken.
#[must_use]
pub struct Parked(Word);

impl Parked {
    /// The word may have been freed by now.
    pub fn wake(self) {
        wake(self.0, ANYONE, ANYONE);
    }
}

impl WaitWord {
    /// The largest value. Larger ones wrap.
    pub const MAX: u32 = u32::MAX >> 1;

    /// The value.
    #[inline(always)]
    pub fn load(&self, order: Ordering) -> u32 {
        self.0.load(order) >> 1
    }

    /// Sets the value while nobody can be waiting. It orders nothing.
    #[inline(always)]
    pub fn reset(&self, value: u32) {
        self.0.store(value << 1, Relaxed);
    }

    /// Sets the value, and wakes the waiters.
    #[inline(always)]
    pub fn store(&self, value: u32, order: Ordering) {
        let parked = Parked((&self.0).into());
        if self.0.swap(value << 1, order) & PARKED != 0 {
            parked.wake();
        }
    }

    /// Like [`Self::store`] with release ordering, for up to `threads` that may be in
    /// [`Self::sleep_in_crowd`]. It does not rely on their help.
    /// It runs `next` before it wakes them.
    #[inline(always)]
    pub fn store_for_crowd(&self, value: u32, threads: u32, next: impl FnOnce()) {
        let futex = Word::from(&self.0);
        let before = self.0.swap(value << 1, Release);
        next();
        if before & PARKED != 0 {
            wake_crowd(futex, mask_of(before), threads);
        }
    }

    /// Adds 1 with release ordering, and wakes the waiters. So does each later call, until
    /// [`Self::unpark`].
    #[inline(always)]
    pub fn increment(&self) {
        let parked = Parked((&self.0).into());
        if self.0.fetch_add(1 << 1, Release) & PARKED != 0 {
            parked.wake();
        }
    }

    /// Has the waiters look again although the value stays. If they wait for another word too, the
    /// caller's store to that, and their loads, must be `SeqCst`, and there may be only one waiter.
    #[inline(always)]
    pub fn unpark(&self) -> Option<Parked> {
        if self.0.load(SeqCst) & PARKED == 0 {
            return None;
        }
        self.0.fetch_and(!PARKED, SeqCst);
        Some(Parked((&self.0).into()))
    }

    /// Waits until `done` accepts the value, which is read with acquire ordering.
    #[inline(always)]
    pub fn wait(&self, crowd: Crowd, mut done: impl FnMut(u32) -> bool) {
        if !done(self.load(Acquire)) {
            self.wait_slowly(crowd, done);
        }
    }

    #[inline(never)]
    fn wait_slowly(&self, crowd: Crowd, mut done: impl FnMut(u32) -> bool) {
        if !awake(crowd, None, || done(self.load(Acquire))) {
            while !self.park(&mut done) {}
        }
    }

    /// Waits at a barrier of `threads`, asleep, until `done` accepts the value. One that `helps`
    /// then wakes others, though nothing relies on that.
    #[inline(never)]
    pub fn sleep_in_crowd(&self, threads: u32, helps: bool, mut done: impl FnMut(u32) -> bool) {
        while let Some(word) = self.sleep_unless(&mut done) {
            if done(self.load(Acquire)) {
                if helps && wake_batches((&self.0).into(), mask_of(word), threads) {
                    sys::reached("a barrier's helper");
                }
                return;
            }
        }
    }

    /// Sleeps once, unless `done` accepts the value. Returns whether it does in the end.
    #[cold]
    pub fn park(&self, mut done: impl FnMut(u32) -> bool) -> bool {
        self.sleep_unless(&mut done).is_none() || done(self.load(Acquire))
    }

    /// Returns the word that it has slept on, if it has.
    fn sleep_unless(&self, done: &mut impl FnMut(u32) -> bool) -> Option<u32> {
        let word = self.0.fetch_or(PARKED, SeqCst) | PARKED;
        // Pairs with the load in `unpark`.
        sys::fence_after_rmw();
        if done(word >> 1) {
            return None;
        }
        sleep(&self.0, word, mask_of(word), None);
        Some(word)
    }
}

/// The futex mask of those who sleep on `word`. It mostly spares those who wait for a later change.
fn mask_of(word: u32) -> u32 {
    1 << spread(word.into(), u32::BITS as usize)
}
