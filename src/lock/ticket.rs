//! The ticket lock: take a number, and wait until it is served.
//!
//! Sleepers set *alarms*, which are bits beside the number being served, and also their futex
//! masks. A waiter near the front has one to itself. Those further back share one for each batch
//! of tickets, which goes off as the batch comes near. So a release wakes two threads on average.

use crate::sys;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU16, AtomicU32, AtomicU64};
use crate::sys::futex::Word;
use crate::wait::{self, ANYONE, Crowd, ForkStamp};

/// The tickets in a batch, and the alarms of each of the two kinds.
const BATCH: u32 = sys::scale(16, 2) as u32;

/// A lock that serves strictly in order of arrival. Zero is unlocked, and the counters may wrap.
#[derive(Default)]
#[repr(C)]
pub struct RawTicketLock {
    /// The ticket being served in the low half, which only the owner changes, and the alarms in
    /// the high half, which sleepers set and the release that they wait for clears.
    serving: AtomicU64,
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

/// The alarm that goes off when `ticket` is served.
fn own_alarm(ticket: u32) -> u32 {
    1 << (ticket % BATCH)
}

/// The alarm that goes off when the first ticket of this one's batch is served.
fn batch_alarm(ticket: u32) -> u32 {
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
            return self.after_fork(Self::draw);
        }
        self.draw();
    }

    #[inline(always)]
    fn draw(&self) {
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

    /// Sleeps until the ticket is near. If waiting awake pays, that is one turn early, so that the
    /// lock does not stand idle while this thread wakes.
    #[cold]
    fn sleep(&self, ticket: u32) {
        let early = u32::from(wait::pays(Crowd::Queue(1)));
        let word = self.serving.load(Relaxed);
        let serving = word as u32;
        let alarm = match ticket.wrapping_sub(serving) {
            0 => return,
            1 => own_alarm(ticket),
            ahead if ahead <= BATCH + early => own_alarm(ticket.wrapping_sub(early)),
            _ => batch_alarm(ticket.wrapping_sub(early)),
        };
        let armed = word | u64::from(alarm) << u32::BITS;
        if (self.serving.compare_exchange(word, armed, Relaxed, Relaxed)).is_ok() {
            wait::sleep(&self.serving, serving, alarm, None);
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
        // Pairs with `serving`. It fails if any alarm is set.
        let without_alarms = (word as u32).into();
        let served =
            (self.serving).compare_exchange(without_alarms, ticket.into(), Release, Relaxed);
        if served.is_err() {
            self.serve_and_wake(ticket);
        } else if has_successor {
            wait::step_aside();
        }
    }

    #[cold]
    #[inline(never)]
    fn serve_and_wake(&self, ticket: u32) {
        let starts_batch = ticket.is_multiple_of(BATCH);
        let due = own_alarm(ticket) | if starts_batch { batch_alarm(ticket) } else { 0 };
        let alarms = |word| (word >> u32::BITS) as u32;
        let serve = |word| Some(u64::from(alarms(word) & !due) << u32::BITS | u64::from(ticket));
        let futex = Word::from(&self.serving);
        // Pairs with `serving`.
        let (Ok(before) | Err(before)) = self.serving.fetch_update(Release, Relaxed, serve);
        if alarms(before) & due != 0 {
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
