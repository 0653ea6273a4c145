//! Hemlock (Dice and Kogan, 2021): a queue lock without nodes. Each thread has one *grant word* for
//! all the locks that it holds, and its successor in any of their queues waits on that word.
//!
//! A pthread mutex may be released by another thread, may outlive its owner, and may have its owner
//! in the queue again. So this differs from the paper in two ways. The grant words are in a table,
//! not in the threads. And where the paper passes the addresses of a thread and of a lock, this
//! passes a *token*: a number that is unique to one acquisition, and also selects its grant word.
//!
//! The lock's `tail` is the token of the last thread in the queue, or NONE if the lock is free.
//!
//! | Grant word | Meaning | Stored by |
//! |---|---|---|
//! | NONE | Empty | The successor that has received a grant |
//! | SLEEPERS | Empty, and the next grant has to wake those who sleep on it | A waiter, before it sleeps |
//! | A token | That acquisition has ended, and its successor owns the lock | The unlock, once the word is empty |
//!
//! # One schedule
//!
//! 1. A swaps its token into `tail`, gets NONE, and owns the lock.
//! 2. B swaps its token into `tail`, and gets A's. It spins on A's grant word, sets SLEEPERS,
//!    and sleeps.
//! 3. A's unlock fails to change `tail` from its token to NONE. So it stores its token in its grant
//!    word, wakes all who sleep there, and returns.
//! 4. B sees A's token, clears the word, and owns the lock. A thread that waits behind A at another
//!    lock wakes too, sees a token that is not its predecessor's, and goes on waiting.
//!
//! In step 3, A does not wait for B to clear the word; A's next grant does. The paper calls that
//! *overlap*.

use crate::sys;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU16, AtomicU32, AtomicU64};
use crate::wait::{self, ANYONE, Crowd, ForkStamp};
use std::cell::Cell;

/// No token: a free lock's tail, or an empty grant word.
const NONE: u64 = 0;
/// An empty grant word on which threads sleep.
const SLEEPERS: u64 = 1;
/// Set in every token, so that the half of a grant word that the futex sees never looks empty.
const TOKEN: u64 = 2;
/// Tokens are counted above those two bits.
const TOKEN_STEP: u64 = 4;
/// A thread reserves tokens a block at a time, so that it seldom writes to the shared counter. All
/// of a block's tokens have one grant word. This size leaves 2^36 blocks, so tokens do not repeat.
const BLOCK: u64 = 1 << 28;
/// The grant words, which take 64 KiB at a cache line each. Further threads share a word, which
/// costs only time.
const GRANTS: usize = sys::scale(1024, 2);

#[derive(Default)]
#[repr(C, align(64))]
struct Grant {
    word: AtomicU64,
    fork: ForkStamp,
}

sys::global!(unsafe fn grants() -> [Grant; GRANTS]);
sys::global!(unsafe fn blocks_reserved() -> [AtomicU64; 1]);
sys::per_thread!(unsafe fn next_in_block() -> Cell<u64>);

fn new_token() -> u64 {
    let mut next = next_in_block().get();
    if next.is_multiple_of(BLOCK) {
        next = blocks_reserved()[0].fetch_add(1, Relaxed) * BLOCK;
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
    /// The preload keeps the kind of a `pthread_mutex_t` here.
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
        let emptied = self.tail.compare_exchange(token, NONE, Release, Relaxed);
        if emptied.is_err() {
            grant(token);
        }
    }

    /// Whether a thread held the lock a moment ago.
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.tail.load(Relaxed) != NONE
    }

    /// In a forked child, drops the parent's waiters. The last in the queue becomes the owner, so the
    /// next unlock finds no successor of the parent's.
    #[inline(always)]
    fn settle(&self) {
        (self.fork).settle(|| self.owner.store(self.tail.load(Relaxed), Relaxed));
    }
}

/// Passes the lock to the successor of `token`, as soon as the grant word is empty.
#[cold]
#[inline(never)]
fn grant(token: u64) {
    let word = grant_word(token);
    let mut has_sleepers = false;
    wait::poll(|| {
        let seen = word.load(Relaxed);
        has_sleepers = seen == SLEEPERS;
        if seen & TOKEN != 0 {
            return false;
        }
        // Pairs with the loads in `receive`.
        word.compare_exchange(seen, token, Release, Relaxed).is_ok()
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
        let marked = word.compare_exchange(NONE, SLEEPERS, Relaxed, Relaxed);
        match marked {
            Ok(_) | Err(SLEEPERS) => _ = wait::sleep(word, SLEEPERS as u32, ANYONE, None),
            Err(token) if token == predecessor => {}
            // The grant of another lock, whose waiter is about to clear it.
            Err(token) => wait::poll(|| word.load(Relaxed) != token),
        }
    }
    word.store(NONE, Relaxed);
}
