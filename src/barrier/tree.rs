//! The logarithmic barrier: a combining tree of counters.
//!
//! The nodes form a binary heap, with the threads hanging below them. At each node the first to
//! arrive waits and the last climbs on, so nobody waits on the way up. The thread that closes the
//! root opens the counters on its path, and each thread that it frees does the same for its own.
//!
//! Only threads that are awake wait for that release. One that sleeps does so at the root, whose
//! closer wakes it, so a thread that is suspended on its way out holds up nobody. With more threads
//! than cores each level would cost a turn of the scheduler, and the waiters watch the root throughout.
//!
//! # One schedule
//!
//! 1. Threads A and B share one child of the root, and C and D the other. A and C come first, and wait.
//! 2. B closes its node, climbs, and waits at the root. C's budget runs out, so it sleeps at the root.
//! 3. D closes its node and then the root. It opens both, and wakes C.
//! 4. B sees that the root is open, and opens its own node for A.

use super::RawBarrier;
use super::counter::{Arrival, Counter, Ticket};
use crate::sys::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU16, AtomicU32, AtomicU64};
use crate::sys::{self, Waiting};
use crate::wait::{self, Crowd};

/// The nodes in the header's fixed-size type. With more threads than they serve, leaves are shared.
pub const MAX_NODES: usize = 256;
const MAX_DEPTH: usize = MAX_NODES.ilog2() as usize + 1;

const CACHE_LINE: usize = 64;

/// How many nodes a barrier for `threads` uses.
#[inline]
pub fn nodes_for(threads: u32) -> usize {
    (threads as usize).saturating_sub(1).clamp(1, MAX_NODES)
}

/// One element of the caller's array: 144 bytes, aligned to 8.
#[derive(Default)]
#[repr(C)]
pub struct Node {
    /// Used in the first node only, where it is all that has to start as zeros.
    first: RawBarrier,
    /// In the first node, the count of cores. All threads must agree on how they are released, so
    /// only the root's closer changes it, between episodes.
    cores: AtomicU32,
    /// Keeps the root's counter off the line of the header, which every thread reads.
    _gap: [AtomicU32; sys::scale(11, 0)],
    /// Wherever the node lies, one of these is within a single cache line.
    counters: [Counter; 2],
    _rest: [AtomicU64; sys::scale(4, 0)],
}

crate::all_atomic!(Node {
    first,
    cores,
    _gap,
    counters,
    _rest
});

impl Node {
    #[inline(always)]
    fn counter(&self) -> &Counter {
        let offset = self.counters.as_ptr().addr() % CACHE_LINE;
        &self.counters[usize::from(offset + size_of::<Counter>() > CACHE_LINE)]
    }
}

/// How many nodes have been prepared, plus PREPARING while one thread prepares more.
#[derive(Default)]
#[repr(transparent)]
pub(super) struct Header(AtomicU16);

crate::all_atomic!(Header { 0 });

const PREPARING: u16 = 1 << 15;

impl Header {
    #[inline(always)]
    pub(super) fn nodes(&self) -> usize {
        // Pairs with the end of `prepare`.
        usize::from(self.0.load(Acquire) & !PREPARING)
    }

    pub(super) fn reset(&self) {
        self.0.store(0, Relaxed);
    }
}

/// A view of the caller's nodes. All but the start of the first may hold garbage.
#[derive(Clone, Copy)]
pub struct Tree<'a>(pub &'a [Node]);

impl Tree<'_> {
    /// Waits until each `id` below `threads` has called this. Returns true in exactly one thread.
    ///
    /// # Panics
    /// If there are fewer nodes than [`nodes_for`] that count.
    #[inline]
    pub fn wait(self, threads: u32, id: u32) -> bool {
        if threads == 1 {
            return true;
        }
        let nodes = &self.0[..nodes_for(threads)];
        if nodes[0].first.tree_nodes() < nodes.len() {
            Tree(nodes).prepare();
        }
        wait::note_episode(threads);
        let cores = nodes[0].cores.load(Relaxed);
        let watch_root = threads > cores;
        let root = nodes[0].counter();
        // Only before it arrives can a thread tell which episode the root is in. That look costs a
        // tenth more time on 64 simulated cores, which those who are told to spin need not pay. In a
        // tree of one node, every waiter has a ticket of its own for the root.
        let may_need_root = nodes.len() > 1 && (watch_root || sys::waiting() != Waiting::Spin);
        let at_root = may_need_root.then(|| (root, root.onlooker()));

        let mut closed = [(root, Ticket::default()); MAX_DEPTH];
        let mut depth = 0;
        let leaves = nodes.len() + 1;
        let mut position = nodes.len()
            + if (id as usize) < leaves {
                id as usize
            } else {
                id as usize % leaves
            };
        while position != 0 {
            position = (position - 1) / 2;
            let counter = nodes[position].counter();
            match counter.arrive(fan_in(position, nodes.len(), threads)) {
                Arrival::Closer(ticket) if watch_root && position != 0 => counter.open(ticket),
                Arrival::Closer(ticket) => {
                    closed[depth] = (counter, ticket);
                    depth += 1;
                }
                Arrival::Waiter(ticket) => {
                    let asleep = at_root.unwrap_or((counter, ticket));
                    let awake = if watch_root {
                        asleep
                    } else {
                        (counter, ticket)
                    };
                    if !awake.0.wait_awake(awake.1, Crowd::Barrier(threads)) {
                        asleep.0.sleep(asleep.1, threads, true);
                    }
                    open_downwards(&closed[..depth]);
                    counter.depart();
                    return false;
                }
            }
        }
        if watch_root && cores != sys::cores() {
            nodes[0].cores.store(sys::cores(), Relaxed);
        }
        let (below_root, (_, root_ticket)) = (&closed[..depth - 1], closed[depth - 1]);
        root.open_for_all(root_ticket, threads, || open_downwards(below_root));
        true
    }

    /// Waits until the threads of finished episodes have left. The memory may then be freed.
    pub fn drain(self) {
        for node in &self.0[..self.0[0].first.tree_nodes()] {
            node.counter().drain();
        }
    }

    /// Makes sure that every node is ready.
    #[cold]
    #[inline(never)]
    fn prepare(self) {
        let header = &self.0[0].first.tree;
        wait::poll(|| {
            let ready = header.nodes();
            if ready >= self.0.len() {
                return true;
            }
            let unclaimed = ready as u16;
            if header
                .0
                .compare_exchange(unclaimed, unclaimed | PREPARING, Relaxed, Relaxed)
                .is_err()
            {
                return false;
            }
            if ready == 0 {
                self.0[0].cores.store(sys::cores(), Relaxed);
            }
            for counter in self.0[ready..].iter().flat_map(|node| &node.counters) {
                counter.reset(0);
            }
            header.0.store(self.0.len() as u16, Release);
            true
        });
    }
}

#[inline(always)]
fn open_downwards(closed: &[(&Counter, Ticket)]) {
    for &(counter, ticket) in closed.iter().rev() {
        counter.open(ticket);
    }
}

/// How many threads arrive at `node` in a tree of `nodes`: one from each child that is a node, and
/// all that share each child that is a leaf.
#[inline(always)]
fn fan_in(node: usize, nodes: usize, threads: u32) -> u32 {
    let leaves = nodes as u32 + 1;
    if threads == leaves {
        return 2;
    }
    let from = |child: usize| match child.checked_sub(nodes) {
        None => 1,
        Some(leaf) => (threads - leaf as u32).div_ceil(leaves),
    };
    from(2 * node + 1) + from(2 * node + 2)
}
