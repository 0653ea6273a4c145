//! The compact NUMA-aware lock (Dice and Kogan, 2019): an MCS lock whose owner prefers a successor
//! on its own socket, which is called *local*. The waiters that it bypasses move to a *secondary*
//! queue. That goes back to the front when no local waiter is left, or after 256 handovers.
//!
//! A thread may hold any number of locks, so as in `mcs` a node lives only while its thread waits,
//! and a *sentinel* in the lock then takes the owner's place at the head of the main queue.
//!
//! | `tail` | Meaning |
//! |---|---|
//! | Null | Free |
//! | `SENTINEL` | Held, and both queues are empty |
//! | A node | Held, and that node is the last in the main queue |
//!
//! The lock has no room for the secondary queue, so the first node in the main queue stores its ends.
//! Only the owner changes either queue, except that a new waiter links itself to the tail.
//!
//! # One schedule
//!
//! 1. A, on socket 0, owns the lock. B on socket 1, and then C on socket 0, join the main queue.
//! 2. A's unlock finds C, moves B to the secondary queue, stores that in C's node, and grants
//!    C the lock.
//! 3. D, on socket 1, joins behind C. C puts the sentinel in its own place, and moves the secondary
//!    queue to D's node. Had nobody joined, the secondary queue would have become the main one.
//! 4. C's unlock finds no local waiter. It links B in front of D, and grants B the lock.

use crate::sys;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU16, AtomicU32};
use crate::wait::{self, Crowd, ForkStamp, GapBeforePointer, WaitWord};
use std::ptr::{self, null_mut};

/// The value of `tail` that stands for the sentinel.
const SENTINEL: *mut Node = ptr::dangling_mut();
/// The most handovers in a row that bypass a waiter. The paper decides at random instead. A count
/// bounds the wait, and this one makes a change of socket rare enough to cost nothing.
const MOST_BYPASSES: u32 = sys::scale(256, 2) as u32;

#[derive(Default)]
struct Node {
    next: AtomicPtr<Node>,
    granted: WaitWord,
    socket: AtomicU32,
    /// In the first waiter's node, this and `bypasses` store the [`Secondary`]. Only the owner
    /// touches them, so they need no ordering.
    secondary: [AtomicPtr<Node>; 2],
    bypasses: AtomicU32,
    _gap: GapBeforePointer,
}

crate::all_atomic!(Node {
    next,
    granted,
    socket,
    secondary,
    bypasses,
    _gap
});

/// The oldest and the last of the waiters that have been bypassed, and for how many handovers.
#[derive(Clone, Copy, Default)]
struct Secondary<'a> {
    ends: Option<(&'a Node, &'a Node)>,
    bypasses: u32,
}

/// A lock that keeps to one socket for a while, and starves nobody. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawCnaLock {
    /// The preload keeps the kind of a `pthread_mutex_t` here.
    _spare: AtomicU16,
    fork: ForkStamp,
    _gap: GapBeforePointer,
    tail: AtomicPtr<Node>,
    /// The sentinel's successor. Null whenever the sentinel is not in the queue.
    sentinel_next: AtomicPtr<Node>,
}

crate::all_atomic!(RawCnaLock {
    _spare,
    fork,
    _gap,
    tail,
    sentinel_next
});

impl RawCnaLock {
    /// Takes the lock. If it has to wait, it asks for the caller's `socket`.
    #[inline]
    pub fn lock(&self, socket: impl FnOnce() -> u32) {
        let is_taken = self.try_lock();
        if !is_taken {
            self.lock_contended(socket());
        }
    }

    /// Takes the lock if nobody holds it.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.settle();
        self.replace_tail(null_mut(), SENTINEL)
    }

    /// Releases the lock. If there are waiters, it asks for the caller's `socket`.
    ///
    /// # Safety
    /// The lock must be held.
    #[inline]
    pub unsafe fn unlock(&self, socket: impl FnOnce() -> u32) {
        self.settle();
        let was_last = self.replace_if_last(SENTINEL, &self.sentinel_next, null_mut());
        if !was_last {
            self.grant(socket());
        }
    }

    /// Whether a thread held the lock a moment ago.
    #[inline]
    pub fn is_locked(&self) -> bool {
        !self.tail.load(Relaxed).is_null()
    }

    #[inline(never)]
    fn lock_contended(&self, socket: u32) {
        let node = &Node {
            socket: AtomicU32::new(socket),
            ..Node::default()
        };
        // Pairs with `replace_tail`, and puts each node's null before its successor's link.
        let predecessor = self.tail.swap(node.address(), AcqRel);
        let link = match predecessor {
            SENTINEL => Some(&self.sentinel_next),
            // SAFETY: a node that has a successor stays until the link has been seen.
            _ => unsafe { predecessor.as_ref() }.map(|node| &node.next),
        };
        if let Some(link) = link {
            // Pairs with `follow`.
            link.store(node.address(), Release);
            // Pairs with the store in `grant`.
            node.granted.wait(Crowd::Queue(1), |granted| granted != 0);
        }
        self.replace_with_sentinel(node);
    }

    /// Takes the new owner's `node` out of the queue.
    fn replace_with_sentinel(&self, node: &Node) {
        let secondary = node.take_secondary();
        let new_tail = secondary.ends.map_or(SENTINEL, |(_, last)| last.address());
        let was_last = self.replace_if_last(node.address(), &node.next, new_tail);
        if !was_last {
            let first = await_link(&node.next);
            first.store_secondary(secondary);
            self.sentinel_next.store(first.address(), Relaxed);
        } else if let Some((oldest, _)) = secondary.ends {
            // The secondary queue is now the main one. A local waiter may still bypass it, so the
            // count is kept.
            oldest.bypasses.store(secondary.bypasses, Relaxed);
            self.sentinel_next.store(oldest.address(), Relaxed);
        }
    }

    /// Passes the lock to the first waiter on `socket`, or else to the one that has waited longest.
    #[cold]
    #[inline(never)]
    fn grant(&self, socket: u32) {
        let first = await_link(&self.sentinel_next);
        self.sentinel_next.store(null_mut(), Relaxed);
        let mut secondary = first.take_secondary();
        let waiters = std::iter::successors(Some(first), |node| follow(&node.next));
        let (mut local, mut last_bypassed) = (None, None);
        for node in waiters {
            if secondary.bypasses >= MOST_BYPASSES {
                break;
            }
            if node.socket.load(Relaxed) == socket {
                local = Some(node);
                break;
            }
            last_bypassed = Some(node);
        }
        let successor = match (local, secondary.ends) {
            (Some(local), _) => {
                if let Some(last) = last_bypassed {
                    secondary.append(first, last);
                }
                secondary.bypasses = secondary.ends.map_or(0, |_| secondary.bypasses + 1);
                local.store_secondary(secondary);
                local
            }
            (None, Some((oldest, last))) => {
                last.next.store(first.address(), Relaxed);
                oldest
            }
            (None, None) => first,
        };
        successor.granted.store(1, Release);
        wait::step_aside();
    }

    /// Makes `new` the tail if nobody follows `head`, whose link is `next`.
    #[inline(always)]
    fn replace_if_last(&self, head: *mut Node, next: &AtomicPtr<Node>, new: *mut Node) -> bool {
        next.load(Relaxed).is_null() && self.replace_tail(head, new)
    }

    #[inline(always)]
    fn replace_tail(&self, from: *mut Node, to: *mut Node) -> bool {
        // Pairs with itself and with the swap in `lock_contended`.
        (self.tail.compare_exchange(from, to, AcqRel, Relaxed)).is_ok()
    }

    /// In a forked child, drops the parent's waiters. A lock that was held stays held.
    #[inline(always)]
    fn settle(&self) {
        self.fork.settle(|| {
            self.sentinel_next.store(null_mut(), Relaxed);
            if self.is_locked() {
                self.tail.store(SENTINEL, Relaxed);
            }
        });
    }
}

/// The waiter that `link` points to. Only the owner calls this.
fn follow<'a>(link: &AtomicPtr<Node>) -> Option<&'a Node> {
    // SAFETY: a waiter keeps its node until an owner grants it the lock, which is the last use.
    unsafe { link.load(Acquire).as_ref() }
}

/// Waits for a thread that has joined the queue to store its link.
fn await_link<'a>(link: &AtomicPtr<Node>) -> &'a Node {
    loop {
        match follow(link) {
            Some(node) => return node,
            None => wait::poll(|| !link.load(Relaxed).is_null()),
        }
    }
}

impl Node {
    fn address(&self) -> *mut Self {
        ptr::from_ref(self).cast_mut()
    }

    fn store_secondary(&self, Secondary { ends, bypasses }: Secondary) {
        if let Some((oldest, last)) = ends {
            self.secondary[0].store(oldest.address(), Relaxed);
            self.secondary[1].store(last.address(), Relaxed);
            self.bypasses.store(bypasses, Relaxed);
        }
    }

    fn take_secondary<'a>(&self) -> Secondary<'a> {
        let ends = follow(&self.secondary[0]).and_then(|oldest| {
            self.secondary[0].store(null_mut(), Relaxed);
            Some((oldest, follow(&self.secondary[1])?))
        });
        let bypasses = self.bypasses.load(Relaxed);
        if bypasses != 0 {
            self.bypasses.store(0, Relaxed);
        }
        Secondary { ends, bypasses }
    }
}

impl<'a> Secondary<'a> {
    /// Moves the waiters from `first` to `last`, which has a successor, out of the main queue.
    fn append(&mut self, first: &'a Node, last: &'a Node) {
        last.next.store(null_mut(), Relaxed);
        if let Some((_, previous)) = self.ends {
            previous.next.store(first.address(), Relaxed);
        }
        self.ends = Some((self.ends.map_or(first, |(oldest, _)| oldest), last));
    }
}
