//! The compact NUMA-aware lock (Dice and Kogan, 2019): an MCS lock whose owner prefers a successor
//! on its own socket. The waiters that it passes over move to a *secondary* queue, which goes back
//! to the front when no local waiter is left, or has been passed over for long enough.
//!
//! A thread may hold any number of locks, so as in `mcs` a node lives only while its thread waits,
//! and a stand-in in the lock takes the owner's place. The first waiter keeps the secondary queue.

use crate::sys;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU16, AtomicU32};
use crate::wait::{self, Crowd, ForkStamp, GapBeforePointer, WaitWord};
use std::ptr::{self, null_mut};

/// As the tail, this names the stand-in.
const STAND_IN: *mut Node = ptr::dangling_mut();
/// The most handovers in a row that pass a waiter over. The paper draws lots instead; a count
/// bounds the wait, and this one makes a change of socket rare enough to cost nothing.
const LONGEST_STREAK: u32 = sys::scale(256, 2) as u32;

#[derive(Default)]
struct Node {
    next: AtomicPtr<Node>,
    granted: WaitWord,
    socket: AtomicU32,
    /// The first waiter's [`Secondary`]. Only the owner touches these, so they need no ordering.
    secondary: [AtomicPtr<Node>; 2],
    streak: AtomicU32,
    _gap: GapBeforePointer,
}

crate::all_atomic!(Node {
    next,
    granted,
    socket,
    secondary,
    streak,
    _gap
});

/// The waiters that have been passed over, oldest first, and for how many handovers.
#[derive(Clone, Copy, Default)]
struct Secondary<'a> {
    ends: Option<(&'a Node, &'a Node)>,
    streak: u32,
}

/// A lock that keeps to one socket for a while, and starves nobody. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawCnaLock {
    /// The preload lays this over the kind of a `pthread_mutex_t`.
    _spare: AtomicU16,
    fork: ForkStamp,
    _gap: GapBeforePointer,
    tail: AtomicPtr<Node>,
    /// The stand-in's successor. Null whenever the stand-in is not in the queue.
    first: AtomicPtr<Node>,
}

crate::all_atomic!(RawCnaLock {
    _spare,
    fork,
    _gap,
    tail,
    first
});

impl RawCnaLock {
    /// Takes the lock. If it has to wait, it asks for the caller's `socket`.
    #[inline]
    pub fn lock(&self, socket: impl FnOnce() -> u32) {
        if !self.try_lock() {
            self.queue(socket());
        }
    }

    /// Takes the lock if nobody holds it.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.settle();
        self.move_tail(null_mut(), STAND_IN)
    }

    /// Releases the lock. If there are waiters, it asks for the caller's `socket`.
    ///
    /// # Safety
    /// The lock must be held.
    #[inline]
    pub unsafe fn unlock(&self, socket: impl FnOnce() -> u32) {
        self.settle();
        if !self.first.load(Relaxed).is_null() || !self.move_tail(STAND_IN, null_mut()) {
            self.hand_over(socket());
        }
    }

    /// Whether a thread held the lock a moment ago.
    #[inline]
    pub fn is_locked(&self) -> bool {
        !self.tail.load(Relaxed).is_null()
    }

    #[inline(never)]
    fn queue(&self, socket: u32) {
        let node = &Node {
            socket: AtomicU32::new(socket),
            ..Node::default()
        };
        // Pairs with `move_tail`, and puts each node's null before its successor's link.
        let link = match self.tail.swap(node.address(), AcqRel) {
            STAND_IN => Some(&self.first),
            // SAFETY: a node that has a successor stays until the link has been seen.
            predecessor => unsafe { predecessor.as_ref() }.map(|node| &node.next),
        };
        if let Some(link) = link {
            // Pairs with `follow`.
            link.store(node.address(), Release);
            // Pairs with the store in `hand_over`.
            node.granted.wait(Crowd::Queue(1), |granted| granted != 0);
        }
        self.stand_in_for(node);
    }

    /// Takes the new owner's `node` out of the queue.
    fn stand_in_for(&self, node: &Node) {
        let secondary = node.take_secondary();
        let new_tail = secondary.ends.map_or(STAND_IN, |(_, last)| last.address());
        if !node.next.load(Relaxed).is_null() || !self.move_tail(node.address(), new_tail) {
            let first = await_link(&node.next);
            first.keep(secondary);
            self.first.store(first.address(), Relaxed);
        } else if let Some((oldest, _)) = secondary.ends {
            // They are the whole queue now, but a local newcomer may still pass them.
            oldest.streak.store(secondary.streak, Relaxed);
            self.first.store(oldest.address(), Relaxed);
        }
    }

    #[cold]
    #[inline(never)]
    fn hand_over(&self, socket: u32) {
        let first = await_link(&self.first);
        self.first.store(null_mut(), Relaxed);
        let mut secondary = first.take_secondary();
        let waiters = std::iter::successors(Some(first), |node| follow(&node.next));
        let mut passed = None;
        let local = (waiters.take_while(|_| secondary.streak < LONGEST_STREAK)).find(|&node| {
            let is_local = node.socket.load(Relaxed) == socket;
            passed = (!is_local).then_some(node).or(passed);
            is_local
        });
        let successor = match (local, secondary.ends) {
            (Some(local), _) => {
                if let Some(last) = passed {
                    secondary.append(first, last);
                }
                secondary.streak = secondary.ends.map_or(0, |_| secondary.streak + 1);
                local.keep(secondary);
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

    #[inline(always)]
    fn move_tail(&self, from: *mut Node, to: *mut Node) -> bool {
        // Pairs with itself and with the swap in `queue`.
        (self.tail.compare_exchange(from, to, AcqRel, Relaxed)).is_ok()
    }

    #[inline(always)]
    fn settle(&self) {
        self.fork.settle(|| {
            self.first.store(null_mut(), Relaxed);
            if self.is_locked() {
                self.tail.store(STAND_IN, Relaxed);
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

    fn keep(&self, Secondary { ends, streak }: Secondary) {
        if let Some((oldest, last)) = ends {
            self.secondary[0].store(oldest.address(), Relaxed);
            self.secondary[1].store(last.address(), Relaxed);
            self.streak.store(streak, Relaxed);
        }
    }

    fn take_secondary<'a>(&self) -> Secondary<'a> {
        let ends = follow(&self.secondary[0]).and_then(|oldest| {
            self.secondary[0].store(null_mut(), Relaxed);
            Some((oldest, follow(&self.secondary[1])?))
        });
        let streak = self.streak.load(Relaxed);
        if streak != 0 {
            self.streak.store(0, Relaxed);
        }
        Secondary { ends, streak }
    }
}

impl<'a> Secondary<'a> {
    /// Cuts the waiters from `first` to `last`, which has a successor, out of the main queue.
    fn append(&mut self, first: &'a Node, last: &'a Node) {
        last.next.store(null_mut(), Relaxed);
        if let Some((_, previous)) = self.ends {
            previous.next.store(first.address(), Relaxed);
        }
        self.ends = Some((self.ends.map_or(first, |(oldest, _)| oldest), last));
    }
}
