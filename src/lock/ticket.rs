//! The ticket lock: take a number, and wait until it is served.

use crate::sys;
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::wait::{self, Bell, Channel, Crowd, ForkStamp};

/// A lock that serves strictly in order of arrival. Zero is unlocked, and the counters may wrap.
#[derive(Default)]
#[repr(C)]
pub struct RawTicketLock {
    next: AtomicU32,
    /// Only the owner writes this.
    serving: AtomicU32,
    bell: Bell,
    fork: ForkStamp,
}

impl RawTicketLock {
    /// A free lock whose first ticket is `ticket`, to show what happens when the counters wrap.
    pub fn starting_at(ticket: u32) -> Self {
        Self {
            next: AtomicU32::new(ticket),
            serving: AtomicU32::new(ticket),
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
        // Pairs with the store in `unlock`, as do the other loads of `serving`.
        let serving = self.serving.load(Acquire);
        if serving != ticket {
            self.wait_for(ticket, ticket.wrapping_sub(serving));
        }
    }

    #[inline(never)]
    fn wait_for(&self, ticket: u32, ahead: u32) {
        let is_served = || self.serving.load(Acquire) == ticket;
        self.bell.wait_until(
            Channel::Turn(ticket as usize),
            Crowd::Queue(ahead),
            None,
            is_served,
        );
    }

    /// Takes the lock if nobody holds it or waits for it.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.settle();
        let serving = self.serving.load(Acquire);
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
        let ticket = self.serving.load(Relaxed).wrapping_add(1);
        self.bell
            .ring_after(Channel::Turn(ticket as usize), move || {
                self.serving.store(ticket, Release)
            });
        wait::step_aside();
    }

    /// Takes the lock, if it is free, without an atomic instruction. For a process with one thread.
    #[inline]
    pub fn try_lock_alone(&self) -> bool {
        let ticket = self.next.load(Relaxed);
        let is_free = self.serving.load(Relaxed) == ticket;
        if is_free {
            self.next.store(ticket.wrapping_add(1), Relaxed);
        }
        is_free
    }

    /// Frees the lock and wakes nobody. For a process with one thread.
    #[inline]
    pub fn unlock_alone(&self) {
        self.serving.store(self.next.load(Relaxed), Relaxed);
    }

    /// How many threads hold the lock or wait for it, as of a moment ago.
    pub fn queue_length(&self) -> u32 {
        self.settle();
        let serving = self.serving.load(Acquire);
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
            let serving = self.serving.load(Relaxed);
            if self.next.load(Relaxed) != serving {
                self.next.store(serving.wrapping_add(1), Relaxed);
            }
            self.bell.reset();
        });
    }
}
