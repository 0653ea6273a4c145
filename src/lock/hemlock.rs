//! Hemlock (Dice and Kogan, 2021): a queue lock without nodes. Each thread has one *grant* word for
//! all the locks that it holds, and its successor in any of their queues watches that word.
//!
//! An unlock does not wait for the successor to clear the word; the next use of the word does. The
//! paper calls that *overlap*.
//!
//! A pthread mutex may be released by another thread, outlive its owner, and have its owner in the
//! queue again. So the grant words are in a table, and where the paper passes the addresses of a
//! thread and of a lock, this passes a *token*, which names one acquisition and its grant word.

use crate::sys;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU16, AtomicU32, AtomicU64};
use crate::wait::{self, ANYONE, Crowd, ForkStamp};
use std::cell::Cell;

/// No token: a free lock's tail, or an empty grant word.
const NONE: u64 = 0;
/// Set in an empty grant word by those who sleep on it, and cleared by the next grant.
const SLEEPERS: u64 = 1;
/// Set in every token, so that the half of a grant word that the futex sees never looks empty.
const TOKEN: u64 = 2;
const TOKEN_STEP: u64 = 4;
/// A thread draws tokens a block at a time, and a block has one grant word. There are 2^36 blocks.
const BLOCK: u64 = 1 << 28;
/// Further threads share a word, which costs only time.
const GRANTS: usize = sys::scale(1024, 2);

#[derive(Default)]
#[repr(C, align(64))]
struct Grant {
    word: AtomicU64,
    fork: ForkStamp,
}

sys::global!(unsafe fn grants() -> [Grant; GRANTS]);
sys::global!(unsafe fn blocks_drawn() -> [AtomicU64; 1]);
sys::per_thread!(unsafe fn next_in_block() -> Cell<u64>);

fn new_token() -> u64 {
    let mut next = next_in_block().get();
    if next.is_multiple_of(BLOCK) {
        next = blocks_drawn()[0].fetch_add(1, Relaxed) * BLOCK;
    }
    next_in_block().set(next + TOKEN_STEP);
    next | TOKEN
}

fn grant_word(token: u64) -> &'static AtomicU64 {
    let Grant { word, fork } = &grants()[(token / BLOCK) as usize % GRANTS];
    fork.settle(|| word.store(NONE, Relaxed));
    word
}

/// A lock that serves strictly in order of arrival. Zero is unlocked. It works within one copy of
/// the library.
#[derive(Default)]
#[repr(C)]
pub struct RawHemlock {
    /// The preload lays this over the kind of a `pthread_mutex_t`.
    _spare: AtomicU16,
    fork: ForkStamp,
    _gap: AtomicU32,
    /// The token of the last in the queue.
    tail: AtomicU64,
    /// The token of the owner, which alone writes it.
    owner: AtomicU64,
}

crate::all_atomic!(RawHemlock {
    _spare,
    fork,
    _gap,
    tail,
    owner
});

impl RawHemlock {
    /// Takes the lock.
    #[inline]
    pub fn lock(&self) {
        self.settle();
        let token = new_token();
        // Acquire pairs with the emptying of the queue in `unlock`.
        let predecessor = self.tail.swap(token, AcqRel);
        if predecessor != NONE {
            receive(predecessor);
        }
        self.owner.store(token, Relaxed);
    }

    /// Takes the lock if nobody holds it.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.settle();
        let token = new_token();
        // Pairs with the emptying of the queue in `unlock`.
        let is_taken = (self.tail.compare_exchange(NONE, token, Acquire, Relaxed)).is_ok();
        if is_taken {
            self.owner.store(token, Relaxed);
        }
        is_taken
    }

    /// Releases the lock, which some thread must hold.
    #[inline]
    pub fn unlock(&self) {
        self.settle();
        let token = self.owner.load(Relaxed);
        if (self.tail.compare_exchange(token, NONE, Release, Relaxed)).is_err() {
            grant(token);
        }
    }

    /// Whether a thread held the lock a moment ago.
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.tail.load(Relaxed) != NONE
    }

    /// In a forked child the last in the queue counts as the owner, so nobody follows it.
    #[inline(always)]
    fn settle(&self) {
        (self.fork).settle(|| self.owner.store(self.tail.load(Relaxed), Relaxed));
    }
}

/// Passes the lock to whoever follows `token`.
#[cold]
#[inline(never)]
fn grant(token: u64) {
    let word = grant_word(token);
    let mut has_sleepers = false;
    wait::poll(|| {
        let seen = word.load(Relaxed);
        has_sleepers = seen == SLEEPERS;
        // Pairs with the loads in `receive`.
        seen & TOKEN == 0 && word.compare_exchange(seen, token, Release, Relaxed).is_ok()
    });
    if has_sleepers {
        wait::wake(word.into(), ANYONE, ANYONE);
    }
    wait::step_aside();
}

/// Waits for the grant of `predecessor`, and clears it.
#[cold]
#[inline(never)]
fn receive(predecessor: u64) {
    let word = grant_word(predecessor);
    let is_granted = || word.load(Acquire) == predecessor;
    while !is_granted() && !wait::awake(Crowd::Queue(1), None, is_granted) {
        match word.compare_exchange(NONE, SLEEPERS, Relaxed, Relaxed) {
            Ok(_) | Err(SLEEPERS) => _ = wait::sleep(word, SLEEPERS as u32, ANYONE, None),
            Err(token) if token == predecessor => {}
            // The grant of another lock, whose waiter is about to clear it.
            Err(token) => wait::poll(|| word.load(Relaxed) != token),
        }
    }
    word.store(NONE, Relaxed);
}
