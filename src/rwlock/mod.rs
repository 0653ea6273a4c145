//! The readers-writer lock.
//!
//! At heart it is one word that counts readers (`state`), with a mutex on which writers line up.
//! While writes are rare, readers leave that word alone and mark a slot of their own (`slots`);
//! `bias` decides when, after BRAVO (Dice and Kogan, USENIX ATC 2019).
//!
//! A waiting writer holds back new readers. A reader that has been held back for long, and has
//! seen a writer served, holds back writers in turn.

mod bias;
mod held;
mod read;
mod slots;
mod state;
mod write;

pub use read::Admission;

use crate::lock::RawMutex;
use crate::sys::atomic::AtomicU64;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use crate::wait::{ForkStamp, RmwBell};
use bias::History;
use state::{HUNGRY, Mode, State, WAITING, WRITER};

/// What threads sleep for on the bell, as bits of a `Channel::Topics`.
mod topic {
    /// Readers: no writer holds the lock or waits for it. They also wake when their patience ends.
    pub const NO_WRITERS: usize = 1;
    /// Readers that are out of patience, or pass waiting writers: some writer has left.
    pub const A_WRITER_LEFT: usize = 2;
    /// The writer at the head of the line: the lock is empty.
    pub const EMPTY: usize = 4;
    /// A withdrawal has ended.
    pub const WITHDRAWN: usize = 8;
}

/// A readers-writer lock. Zero is unlocked.
///
/// Slots name the lock by its address, so it must not move while a read lock is held.
#[derive(Default)]
#[repr(C)]
pub struct RawRwLock {
    state: AtomicU64,
    /// Held by the one waiting writer that watches the state.
    line: RawMutex,
    bell: RmwBell,
    history: History,
    fork: ForkStamp,
}

impl RawRwLock {
    /// Releases the write lock or one read lock, whichever is held. If neither is, nothing changes.
    #[inline(always)]
    pub fn unlock(&self) {
        let state = self.load();
        // In any other mode the mark might be left from an earlier lock at this address.
        if state.uses_slots()
            && let Some(slot) = slots::first_holding(self.address())
        {
            return self.leave_slot(slot);
        }
        lay_out_of_line();
        self.unlock_by_state(state);
    }

    #[inline(never)]
    fn unlock_by_state(&self, state: State) {
        if state.has(WRITER) {
            self.unlock_write();
        } else {
            self.unlock_other_read(state);
        }
    }

    /// Whether a writer held the lock a moment ago.
    #[inline]
    pub fn is_write_locked(&self) -> bool {
        self.load().has(WRITER)
    }

    /// How many read locks were held a moment ago. This withdraws the slots, as a writer would.
    pub fn readers(&self) -> u64 {
        self.settle();
        self.withdraw_slots(None);
        self.load().readers()
    }

    /// How many writers were waiting a moment ago.
    pub fn waiting_writers(&self) -> u64 {
        self.settle();
        (self.load().0 & WAITING) / state::ONE_WAITING
    }

    #[inline(always)]
    fn load(&self) -> State {
        // Pairs with every change of the state: a reader in a slot synchronises through this alone.
        State(self.state.load(Acquire))
    }

    /// Every change is `SeqCst`: each acquires or releases the lock, and the bell requires it.
    #[inline(always)]
    fn change(&self, from: State, to: State) -> bool {
        self.state
            .compare_exchange(from.0, to.0, SeqCst, Relaxed)
            .is_ok()
    }

    /// Applies `update` unless it declines. Returns whether it was applied.
    #[inline(always)]
    fn update(&self, mut update: impl FnMut(State) -> Option<State>) -> bool {
        self.state
            .fetch_update(SeqCst, Acquire, |state| Some(update(State(state))?.0))
            .is_ok()
    }

    #[inline(always)]
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Comes before anything that waits, or that heeds those who do.
    #[inline]
    fn settle(&self) {
        self.fork.settle(|| {
            self.update(|state| {
                let state = State(state.0 & !(WAITING | HUNGRY));
                Some(if state.mode() == Mode::Withdrawing {
                    state.with_mode(Mode::Plain)
                } else {
                    state
                })
            });
            self.line.reset();
            self.bell.reset();
        });
    }
}

/// Tells the compiler to put the calling branch after the others, so that they run straight through.
#[cold]
#[inline(always)]
fn lay_out_of_line() {}
