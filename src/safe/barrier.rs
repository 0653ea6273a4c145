//! Barriers for a fixed number of threads.

use crate::barrier::{Node, RawBarrier, Tree, nodes_for};

/// The linear barrier. It is reusable at once.
pub struct Barrier {
    raw: RawBarrier,
    threads: u32,
}

impl Barrier {
    /// A barrier for that many threads.
    ///
    /// # Panics
    /// If `threads` is 0.
    pub const fn new(threads: u32) -> Self {
        assert!(threads >= 1, "a barrier needs at least one thread");
        Self {
            // SAFETY: zeros are a barrier with nobody at it.
            raw: unsafe { std::mem::zeroed() },
            threads,
        }
    }

    /// Waits for the other threads. Returns true in exactly one of them.
    #[inline]
    pub fn wait(&self) -> bool {
        self.raw.wait(self.threads)
    }
}

/// The logarithmic barrier, for threads that know their number. It is reusable at once.
pub struct LogBarrier {
    nodes: Box<[Node]>,
    threads: u32,
}

impl LogBarrier {
    /// A barrier for the ids from 0 to `threads - 1`.
    ///
    /// # Panics
    /// If `threads` is 0.
    pub fn new(threads: u32) -> Self {
        assert!(threads >= 1, "a barrier needs at least one thread");
        Self {
            nodes: (0..nodes_for(threads)).map(|_| Node::default()).collect(),
            threads,
        }
    }

    /// Waits for the threads with the other ids. Returns true in exactly one of them.
    ///
    /// # Panics
    /// If `id` is out of range.
    #[inline]
    pub fn wait(&self, id: u32) -> bool {
        assert!(
            id < self.threads,
            "thread id {id} at a barrier for {} threads",
            self.threads
        );
        Tree(&self.nodes).wait(self.threads, id)
    }
}
