//! The counter at which threads meet. Their number may change with each episode.
//!
//! Each arrival draws a ticket. The last of an episode *closes* it, and later *opens* the counter for
//! all tickets up to its own. The fields only grow, and wrap, so nothing is reset, and a thread that
//! is slow to leave cannot be confused by later episodes.
//!
//! | Tickets | Their threads |
//! |---|---|
//! | Before `opened` | May leave |
//! | From there to `closed` | Have all come, and wait for their closer to open the counter |
//! | From there to `arrivals` | Wait for the rest of their episode |
//!
//! # One schedule
//!
//! 1. Of three threads, A and B draw tickets 0 and 1, and wait for `opened` to pass them.
//! 2. C draws 2, which makes three since `closed`. It sets `closed` and then `opened` to 3.
//! 3. A leaves, adds 1 to `departed`, and comes back for ticket 3.
//! 4. B has been slow, but `opened` is still past its ticket. It leaves too.
//!
//! A thread that wants to free the counter waits until `departed` has caught up with `waiters`.

use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::wait::{self, Crowd, WaitWord};

/// Linux allows no more threads than this, so no waiting ticket is further ahead of `opened`.
const MOST_THREADS: u32 = 1 << 22;

/// This many of an episode's sleepers help to wake the rest. On 64 simulated cores, an episode takes
/// 2.5 times as long with none, and up to three times the CPU time if all help.
const HELPERS: u32 = 2;

/// Zero is a counter with nobody at it.
#[derive(Default)]
#[repr(C)]
pub struct Counter {
    /// The next ticket.
    arrivals: AtomicU32,
    /// Tickets before this belong to closed episodes. Only closers write it, in order.
    closed: AtomicU32,
    /// Tickets before this may pass. Only closers write it, in order.
    opened: WaitWord,
    /// How many waiters the closed episodes had, and how many of them have left.
    waiters: AtomicU32,
    departed: WaitWord,
}

crate::all_atomic!(Counter {
    arrivals,
    closed,
    opened,
    waiters,
    departed
});

/// A thread's part in an episode.
pub enum Arrival {
    /// It must wait until its ticket passes, and then [`Counter::depart`].
    Waiter(Ticket),
    /// It came last, and must [`Counter::open`].
    Closer(Ticket),
}

#[derive(Clone, Copy, Default)]
pub struct Ticket(u32);

impl Ticket {
    #[inline(always)]
    fn passes(self, opened: u32) -> bool {
        distance(opened, self.0) >= MOST_THREADS
    }
}

impl Counter {
    /// Arrives for an episode of `threads`. If more than that come, they make up the next episodes.
    #[inline(always)]
    pub fn arrive(&self, threads: u32) -> Arrival {
        // Pairs with the other arrivals: the closer sees what all of them did before.
        let ticket = self.arrivals.fetch_add(1, AcqRel);
        let end = ticket.wrapping_add(1);
        // A waiter's episode may have closed already, and then this is 0 or wraps.
        let position = end.wrapping_sub(self.closed.load(Relaxed));
        let is_last = position == threads
            || (position > threads && position < MOST_THREADS && position.is_multiple_of(threads));
        if !is_last {
            return Arrival::Waiter(Ticket(ticket));
        }
        // The previous closer may not have opened yet. Acquire pairs with `open`.
        let start = end.wrapping_sub(threads);
        (self.opened).wait(Crowd::Queue(1), move |opened| distance(opened, start) == 0);
        self.closed.store(end, Relaxed);
        self.waiters.store(
            self.waiters.load(Relaxed).wrapping_add(threads - 1),
            Relaxed,
        );
        Arrival::Closer(Ticket(ticket))
    }

    /// Lets the closer's episode pass. The counter may be freed as soon as that has happened.
    #[inline(always)]
    pub fn open(&self, Ticket(ticket): Ticket) {
        // Pairs with `wait_awake`.
        self.opened.store(ticket.wrapping_add(1), Release);
    }

    /// Like [`Self::open`], where all the barrier's `threads` may sleep. It runs `next` before it
    /// wakes them.
    #[inline(always)]
    pub fn open_for_all(&self, Ticket(ticket): Ticket, threads: u32, next: impl FnOnce()) {
        // Pairs with `wait_awake` and `sleep`.
        (self.opened).store_for_crowd(ticket.wrapping_add(1), threads, next);
    }

    /// Waits for as long as it pays to stay awake, and returns whether the ticket may pass.
    #[inline(always)]
    pub fn wait_awake(&self, ticket: Ticket, crowd: Crowd) -> bool {
        let passes = move || ticket.passes(self.opened.load(Acquire));
        passes() || wait::awake(crowd, None, passes)
    }

    /// Sleeps until the ticket may pass. A thread that `helps` then wakes others of the `threads`.
    #[inline(always)]
    pub fn sleep(&self, ticket: Ticket, threads: u32, helps: bool) {
        (self.opened).sleep_in_crowd(threads, helps, move |opened| ticket.passes(opened));
    }

    /// Whether the ticket is one of its episode's first few. Where all threads arrive at one counter,
    /// only those help to wake the rest, who would otherwise come back faster than it can serve them.
    #[inline(always)]
    pub fn is_helper(&self, ticket: Ticket) -> bool {
        ticket.0.wrapping_sub(self.closed.load(Relaxed)) < HELPERS
    }

    /// A waiter's last access to the barrier.
    #[inline(always)]
    pub fn depart(&self) {
        // Pairs with `drain`.
        self.departed.increment();
    }

    /// A ticket that passes with the episode under way, for a thread that does not arrive here.
    #[inline(always)]
    pub fn onlooker(&self) -> Ticket {
        Ticket(self.opened.load(Relaxed))
    }

    /// Waits until the threads of the closed episodes have all finished with the counter.
    pub fn drain(&self) {
        for (done, due) in [
            (&self.opened, &self.closed),
            (&self.departed, &self.waiters),
        ] {
            done.wait(Crowd::Queue(1), |done| {
                distance(done, due.load(Relaxed)) == 0
            });
        }
        if let Some(others) = self.departed.unpark() {
            others.wake();
        }
    }

    /// How many threads have come for the episode under way, as of a moment ago.
    pub fn arrived(&self) -> u32 {
        let closed = self.closed.load(Acquire);
        self.arrivals.load(Relaxed).wrapping_sub(closed)
    }

    /// Makes a counter out of whatever the memory held, with `ticket` as its first ticket.
    pub fn reset(&self, ticket: u32) {
        for field in [&self.arrivals, &self.closed, &self.waiters] {
            field.store(ticket, Relaxed);
        }
        self.opened.reset(ticket);
        self.departed.reset(ticket);
    }
}

/// How far `to` is past `from`, in the bits that a [`WaitWord`] has.
#[inline(always)]
fn distance(from: u32, to: u32) -> u32 {
    to.wrapping_sub(from) & WaitWord::MAX
}
