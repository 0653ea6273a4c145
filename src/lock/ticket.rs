//! The ticket lock: a thread takes the next number, and waits until that number is served.
//!
//! | State | Meaning |
//! |---|---|
//! | `next` equals the ticket being served | Free |
//! | `next` is one more | Held, with no waiter |
//! | `next` is further ahead | Held, and the tickets between them are waiting |
//!
//! All sleepers share one futex, the ticket being served. So that a release need not wake them all,
//! each sleeper picks one of 32 *wake bits*, sets it in the lock, and sleeps with it as its futex mask.
//!
//! | Wake bit | Set by | Cleared and woken by |
//! |---|---|---|
//! | One of 16 ticket bits | A waiter within 16 turns of the front | The release that serves that ticket |
//! | One of 16 batch bits | A waiter further back, for its batch of 16 tickets | The release that serves the batch's first ticket |
//!
//! A sleeper is thus woken once with its batch and once alone, and a release wakes two threads on
//! average. A thread whose recent waits have ended without a sleep uses the bit of the ticket before
//! its own. It is then woken a turn early, and the lock does not stand idle while it wakes.
//!
//! # One schedule
//!
//! 1. Ticket 0 holds the lock. A has ticket 1 and B has ticket 40. Neither asks to be woken early.
//! 2. A sets ticket bit 1 and sleeps. B sets the bit of the batch 32 to 47, and sleeps.
//! 3. The owner's release finds wake bits. In one step it serves ticket 1 and clears A's bit, and
//!    then it wakes A. Had A not yet gone to sleep, the futex would have seen the new ticket.
//! 4. The release that serves ticket 32 clears the batch's bit, and wakes B.
//! 5. B is now 8 turns from the front, so it sets its ticket bit and sleeps again.
//! 6. The release that serves ticket 40 wakes B, which owns the lock.

use crate::sys;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU16, AtomicU32, AtomicU64};
use crate::sys::futex::Word;
use crate::wait::{self, ANYONE, Crowd, ForkStamp};

/// The tickets in a batch, and the wake bits of each kind: half of a futex mask's 32 bits.
const BATCH: u32 = sys::scale(16, 2) as u32;

/// A lock that serves strictly in order of arrival. Zero is unlocked, and the counters may wrap.
#[derive(Default)]
#[repr(C)]
pub struct RawTicketLock {
    /// The low half is the ticket being served, which only the owner changes. The high half is the
    /// wake bits.
    serving: AtomicU64,
    /// The ticket that the next thread to arrive takes.
    next: AtomicU32,
    fork: ForkStamp,
    _gap: AtomicU16,
}

crate::all_atomic!(RawTicketLock {
    serving,
    next,
    fork,
    _gap
});

/// The wake bit for the release that serves `ticket`.
fn ticket_bit(ticket: u32) -> u32 {
    1 << (ticket % BATCH)
}

/// The wake bit for the release that serves the first ticket of this one's batch.
fn batch_bit(ticket: u32) -> u32 {
    1 << (BATCH + ticket / BATCH % BATCH)
}

impl RawTicketLock {
    /// A free lock whose first ticket is `ticket`, to show what happens when the counters wrap.
    pub fn starting_at(ticket: u32) -> Self {
        Self {
            serving: AtomicU64::new(ticket.into()),
            next: AtomicU32::new(ticket),
            ..Self::default()
        }
    }

    /// Takes the lock.
    #[inline]
    pub fn lock(&self) {
        sys::prefetch_for_write(self);
        if !self.fork.is_settled() {
            return self.after_fork(Self::take_ticket);
        }
        self.take_ticket();
    }

    #[inline(always)]
    fn take_ticket(&self) {
        let ticket = self.next.fetch_add(1, Relaxed);
        let ahead = ticket.wrapping_sub(self.serving());
        if ahead != 0 {
            self.wait_for(ticket, ahead);
        }
    }

    #[inline(always)]
    fn serving(&self) -> u32 {
        // Pairs with `unlock`.
        self.serving.load(Acquire) as u32
    }

    #[inline(never)]
    fn wait_for(&self, ticket: u32, mut ahead: u32) {
        while !wait::awake(Crowd::Queue(ahead), None, || self.serving() == ticket) {
            self.sleep(ticket);
            ahead = ticket.wrapping_sub(self.serving());
            if ahead == 0 {
                return;
            }
        }
    }

    /// Sleeps once, until the ticket is nearer. It returns at once if `serving` changes meanwhile.
    #[cold]
    fn sleep(&self, ticket: u32) {
        let early = u32::from(wait::pays(Crowd::Queue(1)));
        let word = self.serving.load(Relaxed);
        let serving = word as u32;
        let wake_bit = match ticket.wrapping_sub(serving) {
            0 => return,
            1 => ticket_bit(ticket),
            ahead if ahead <= BATCH + early => ticket_bit(ticket.wrapping_sub(early)),
            _ => batch_bit(ticket.wrapping_sub(early)),
        };
        let with_bit = word | u64::from(wake_bit) << u32::BITS;
        let marked = self
            .serving
            .compare_exchange(word, with_bit, Relaxed, Relaxed);
        if marked.is_ok() {
            wait::sleep(&self.serving, serving, wake_bit, None);
        }
    }

    /// Takes the lock if nobody holds it or waits for it.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.settle();
        let serving = self.serving();
        self.next
            .compare_exchange(serving, serving.wrapping_add(1), Relaxed, Relaxed)
            .is_ok()
    }

    /// Releases the lock, which some thread must hold.
    #[inline]
    pub fn unlock(&self) {
        sys::prefetch_for_write(self);
        if !self.fork.is_settled() {
            return self.after_fork(Self::serve_next);
        }
        self.serve_next();
    }

    #[inline(always)]
    fn serve_next(&self) {
        let word = self.serving.load(Relaxed);
        let ticket = (word as u32).wrapping_add(1);
        let has_successor = self.next.load(Relaxed) != ticket;
        // Pairs with `serving`. It fails if any wake bit is set.
        let without_bits = (word as u32).into();
        let served = (self.serving).compare_exchange(without_bits, ticket.into(), Release, Relaxed);
        if served.is_err() {
            self.serve_and_wake(ticket);
        } else if has_successor {
            wait::step_aside();
        }
    }

    /// Serves `ticket`, and wakes the sleepers whose bits are due.
    #[cold]
    #[inline(never)]
    fn serve_and_wake(&self, ticket: u32) {
        let starts_batch = ticket.is_multiple_of(BATCH);
        let due = ticket_bit(ticket) | if starts_batch { batch_bit(ticket) } else { 0 };
        let wake_bits = |word| (word >> u32::BITS) as u32;
        let serve = |word| Some(u64::from(wake_bits(word) & !due) << u32::BITS | u64::from(ticket));
        let futex = Word::from(&self.serving);
        // Pairs with `serving`.
        let (Ok(before) | Err(before)) = self.serving.fetch_update(Release, Relaxed, serve);
        if wake_bits(before) & due != 0 {
            wait::wake(futex, ANYONE, due);
        }
        wait::step_aside();
    }

    /// Takes the lock, if it is free, without an atomic instruction. For a process with one thread.
    #[inline]
    pub fn try_lock_alone(&self) -> bool {
        let ticket = self.next.load(Relaxed);
        let is_free = self.serving() == ticket;
        if is_free {
            self.next.store(ticket.wrapping_add(1), Relaxed);
        }
        is_free
    }

    /// Frees the lock and wakes nobody. For a process with one thread.
    #[inline]
    pub fn unlock_alone(&self) {
        self.serving.store(self.next.load(Relaxed).into(), Relaxed);
    }

    /// How many threads hold the lock or wait for it, as of a moment ago.
    pub fn queue_length(&self) -> u32 {
        self.settle();
        let serving = self.serving();
        self.next.load(Relaxed).wrapping_sub(serving)
    }

    /// Whether a thread held the lock a moment ago.
    pub fn is_locked(&self) -> bool {
        self.queue_length() != 0
    }

    #[cold]
    #[inline(never)]
    fn after_fork(&self, operation: impl FnOnce(&Self)) {
        self.settle();
        operation(self);
    }

    /// In a forked child, drops the parent's waiters. A lock that was held stays held.
    #[inline(always)]
    fn settle(&self) {
        self.fork.settle(|| {
            let serving = self.serving();
            if self.next.load(Relaxed) != serving {
                self.next.store(serving.wrapping_add(1), Relaxed);
            }
            self.serving.store(serving.into(), Relaxed);
        });
    }
}
