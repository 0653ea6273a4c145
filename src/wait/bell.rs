//! Waiting for any condition, asleep if need be.
//!
//! Sleepers mark the bell, which is a word of the lock, and sleep on a futex in a fixed table. So a
//! releaser can wake them after the lock has been freed, and the condition can be of any shape.

use super::watch::Watch;
use super::{ANYONE, Crowd, linger, sleep, spread};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Release};
use crate::sys::{self, Deadline};

/// The marks are four topics and, above them, a count of the threads asleep for a turn.
const FIRST_TOPIC: u32 = Watch::<true>::FIRST_MARK;
const ONE_TURN: u32 = FIRST_TOPIC << 4;

/// Sleepers that share a futex wake each other needlessly, so there are plenty.
const FUTEXES: usize = sys::scale(4096, 1);

sys::global!(unsafe fn futexes() -> [AtomicU32; FUTEXES]);

/// Which of a bell's sleepers a release concerns.
#[derive(Clone, Copy)]
pub enum Channel {
    /// All who wait for one of these topics, a set of bits below 16. The first ring takes the mark
    /// off, so further rings are free until somebody sleeps again.
    Topics(usize),
    /// The thread that waits for this ticket, node or id. While anyone sleeps for a turn, each
    /// ring for a turn is a system call.
    Turn(usize),
}

/// A place to wait, for conditions that plain stores make true. Zero is ready for use.
#[derive(Default)]
#[repr(transparent)]
pub struct Bell<const PLAIN: bool = true>(Watch<PLAIN>);

/// A bell whose every release ends in a `SeqCst` read-modify-write.
pub type RmwBell = Bell<false>;

impl<const PLAIN: bool> Bell<PLAIN> {
    /// Waits until `done` returns true. Whatever can make it so must happen in [`Self::ring_after`].
    #[inline(always)]
    pub fn wait(&self, channel: Channel, crowd: Crowd, mut done: impl FnMut() -> bool) {
        if !done() {
            self.wait_until(channel, crowd, None, done);
        }
    }

    /// Like [`Self::wait`], but returns false if the deadline comes first.
    #[inline(never)]
    pub fn wait_until(
        &self,
        channel: Channel,
        crowd: Crowd,
        deadline: Option<&Deadline>,
        mut done: impl FnMut() -> bool,
    ) -> bool {
        linger(crowd, deadline, &mut done) || self.sleep_until(channel, deadline, done)
    }

    /// Like [`Self::wait_until`], for a caller that has already lingered.
    #[cold]
    pub fn sleep_until(
        &self,
        channel: Channel,
        deadline: Option<&Deadline>,
        mut done: impl FnMut() -> bool,
    ) -> bool {
        let (futex, mask) = channel.futex(self.address());
        if deadline.is_some_and(Deadline::has_passed) {
            return done();
        }
        let marks = match channel {
            Channel::Topics(topics) => topics as u32 * FIRST_TOPIC,
            Channel::Turn(_) => {
                self.0.add(ONE_TURN);
                0
            }
        };
        let finished = loop {
            // Pairs with `ring`: if this sees a ring, `done` sees the release before it.
            let rings = futex.load(Acquire);
            self.0.announce(marks);
            if done() {
                break true;
            }
            let has_time = sleep(futex, rings, mask, deadline);
            // Testing before the next announcement saves the next release a needless ring.
            if done() {
                break true;
            }
            if !has_time {
                break false;
            }
        };
        if let Channel::Turn(_) = channel {
            self.0.add(ONE_TURN.wrapping_neg());
        }
        finished
    }

    /// Runs `release`, then wakes the channel's sleepers. From then on the bell is not touched.
    #[inline(always)]
    pub fn ring_after<T>(&self, channel: Channel, release: impl FnOnce() -> T) -> T {
        let look = self.0.look();
        if !look.is_calm() {
            return self.ring_watched(channel, release);
        }
        let result = release();
        if look.missed_a_sleeper() {
            ring(self.address(), channel);
        }
        result
    }

    #[cold]
    #[inline(never)]
    fn ring_watched<T>(&self, channel: Channel, release: impl FnOnce() -> T) -> T {
        let look = self.0.look();
        let has_sleepers = match channel {
            Channel::Topics(topics) => look.marks() & (topics as u32 * FIRST_TOPIC) != 0,
            Channel::Turn(_) => look.marks() >= ONE_TURN,
        };
        match channel {
            Channel::Topics(topics) if has_sleepers => self.0.clear(topics as u32 * FIRST_TOPIC),
            _ if look.marks() == 0 => self.0.note_calm(),
            _ => {}
        }
        let result = release();
        if has_sleepers || look.missed_a_sleeper() {
            ring(self.address(), channel);
        }
        result
    }

    /// Forgets every sleeper. For a forked child, where there are none.
    pub fn reset(&self) {
        self.0.reset();
    }

    #[inline(always)]
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

#[cold]
#[inline(never)]
fn ring(bell: usize, channel: Channel) {
    let (futex, mask) = channel.futex(bell);
    // Pairs with the load in `sleep_until`.
    futex.fetch_add(1, Release);
    sys::futex::wake(futex, ANYONE, mask);
}

impl Channel {
    /// The futex, and the mask on it, where this channel of the bell at that address sleeps.
    fn futex(self, bell: usize) -> (&'static AtomicU32, u32) {
        let (key, mask) = match self {
            Self::Topics(topics) => (bell, topics as u32),
            // Nodes at the same place on different stacks differ only in their high bits.
            Self::Turn(turn) => (bell ^ turn ^ (turn >> 20), ONE_TURN),
        };
        (&futexes()[spread(key, FUTEXES)], mask)
    }
}
