//! The linear barrier: every thread arrives at one counter.

use super::counter::{Arrival, Counter};
use super::tree::Header;
use crate::sys;
use crate::wait::{self, Crowd, ForkStamp};

/// A barrier for any number of threads. Zero is ready for use.
#[derive(Default)]
#[repr(C)]
pub struct RawBarrier {
    /// The book initialises and destroys both barriers through one name, so a tree begins with a
    /// linear barrier, and this word tells them apart.
    pub(super) tree: Header,
    fork: ForkStamp,
    counter: Counter,
}

crate::all_atomic!(RawBarrier {
    tree,
    fork,
    counter
});

impl RawBarrier {
    /// An idle barrier whose counters are at `ticket`, to show what happens when they wrap.
    pub fn starting_at(ticket: u32) -> Self {
        let barrier = Self::default();
        barrier.counter.reset(ticket);
        barrier
    }

    /// Waits until `threads`, at least 1, have called this. Returns true in exactly one of them.
    #[inline]
    pub fn wait(&self, threads: u32) -> bool {
        sys::prefetch_for_write(&self.counter);
        self.settle();
        wait::note_episode(threads);
        match self.counter.arrive(threads) {
            Arrival::Closer(ticket) => {
                self.counter.open_for_all(ticket, threads, || {});
                true
            }
            Arrival::Waiter(ticket) => {
                if !self.counter.wait_awake(ticket, Crowd::Counter(threads)) {
                    (self.counter).sleep(ticket, threads, self.counter.is_helper(ticket));
                }
                self.counter.depart();
                false
            }
        }
    }

    /// Waits until the threads of finished episodes have left. The memory may then be freed.
    pub fn drain(&self) {
        self.settle();
        self.counter.drain();
    }

    /// How many threads are waiting, as of a moment ago.
    pub fn arrived(&self) -> u32 {
        self.settle();
        self.counter.arrived()
    }

    /// How many nodes are in use, if this is the start of a logarithmic barrier, and otherwise 0.
    #[inline]
    pub fn tree_nodes(&self) -> usize {
        self.settle();
        self.tree.nodes()
    }

    /// In a forked child, the threads that were waiting or leaving are gone.
    #[inline(always)]
    fn settle(&self) {
        self.fork.settle(|| {
            self.tree.reset();
            self.counter.reset(0);
        });
    }
}
