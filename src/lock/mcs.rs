//! The queue lock of Mellor-Crummey and Scott: each waiter spins on a node of its own.
//!
//! The owner's place at the head of the queue is usually its node. It can also be a stand-in
//! inside the lock, as in the K42 variant, so that the node need not outlive the wait.

use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU16, AtomicU32};
use crate::wait::{Bell, Channel, Crowd, ForkStamp};
use std::ptr::{self, null_mut};

/// As the tail, this names the stand-in. It is no address, so the lock may be moved.
const STAND_IN: *mut McsNode = ptr::dangling_mut();
/// An owner waits here for its successor to link itself.
const LINKED: Channel = Channel::Topics(1);
/// A fork has put the stand-in in the place of the owner's node.
const INHERITED: u16 = 1 << 15;

/// A thread's place in the queue. It needs no initial value.
#[derive(Default)]
#[repr(C)]
pub struct McsNode {
    next: AtomicPtr<McsNode>,
    granted: AtomicU32,
}

/// A lock that serves strictly in order of arrival. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawMcsLock {
    /// [`INHERITED`]. The other bits are neither heeded nor changed, and must come first in the
    /// lock: the preload lays them over the kind of a `pthread_mutex_t`.
    flags: AtomicU16,
    fork: ForkStamp,
    bell: Bell,
    tail: AtomicPtr<McsNode>,
    /// The stand-in's successor. Null whenever the stand-in is not in the queue.
    stand_in_next: AtomicPtr<McsNode>,
}

impl RawMcsLock {
    /// Takes the lock.
    ///
    /// # Safety
    /// `node` must stay where it is, and serve nothing else, until [`Self::unlock`] has returned.
    #[inline]
    pub unsafe fn lock(&self, node: &McsNode) {
        self.settle();
        node.next.store(null_mut(), Relaxed);
        // Acquire pairs with the emptying of the queue. Release and Acquire together put each
        // node's null before its successor's link.
        let predecessor = self.tail.swap(address(node), AcqRel);
        if !predecessor.is_null() {
            // SAFETY: the swap has just made `node` its successor.
            unsafe { self.wait_behind(predecessor, node) };
        }
    }

    #[inline(never)]
    unsafe fn wait_behind(&self, predecessor: *mut McsNode, node: &McsNode) {
        node.granted.store(0, Relaxed);
        let link = match predecessor {
            STAND_IN => &self.stand_in_next,
            // SAFETY: a node that has a successor stays in the queue until it has seen the link.
            _ => unsafe { &(*predecessor).next },
        };
        // Pairs with `successor`.
        self.bell
            .ring_after(LINKED, || link.store(address(node), Release));
        // Pairs with `grant`.
        self.bell.wait(turn(node), Crowd::UNKNOWN, || {
            node.granted.load(Acquire) != 0
        });
    }

    /// Takes the lock if nobody holds it.
    ///
    /// # Safety
    /// On success, as for [`Self::lock`].
    #[inline]
    pub unsafe fn try_lock(&self, node: &McsNode) -> bool {
        self.settle();
        !self.is_locked() && {
            node.next.store(null_mut(), Relaxed);
            self.replace_tail(null_mut(), address(node))
        }
    }

    /// Releases the lock.
    ///
    /// # Safety
    /// The lock must be held through `node`.
    #[inline]
    pub unsafe fn unlock(&self, node: &McsNode) {
        if self.settle() && self.flags.load(Relaxed) & INHERITED != 0 {
            // SAFETY: the stand-in has taken the node's place.
            return unsafe { self.unlock_without_node() };
        }
        if let Some(successor) = self.successor(address(node), &node.next, null_mut()) {
            // SAFETY: the caller owns the lock, and this is next in the queue.
            unsafe { self.grant(successor) };
        }
    }

    /// Takes the lock with a node that lives only while the thread waits.
    #[inline]
    pub fn lock_without_node(&self) {
        if !self.try_lock_without_node() {
            self.queue_then_stand_in();
        }
    }

    #[inline(never)]
    fn queue_then_stand_in(&self) {
        let node = McsNode::default();
        // SAFETY: `successor` takes the node out of the queue before it is dropped.
        unsafe { self.lock(&node) };
        if let Some(successor) = self.successor(address(&node), &node.next, STAND_IN) {
            self.stand_in_next.store(successor, Relaxed);
        }
    }

    /// Takes the lock, as [`Self::lock_without_node`] does, if nobody holds it.
    #[inline]
    pub fn try_lock_without_node(&self) -> bool {
        self.settle();
        self.replace_tail(null_mut(), STAND_IN)
    }

    /// Releases the lock.
    ///
    /// # Safety
    /// The lock must be held, and have been taken without a node.
    #[inline]
    pub unsafe fn unlock_without_node(&self) {
        if self.settle() {
            self.flags
                .store(self.flags.load(Relaxed) & !INHERITED, Relaxed);
        }
        if let Some(successor) = self.successor(STAND_IN, &self.stand_in_next, null_mut()) {
            self.stand_in_next.store(null_mut(), Relaxed);
            // SAFETY: the caller owns the lock, and this is next in the queue.
            unsafe { self.grant(successor) };
        }
    }

    /// Takes the lock, if it is free, without an atomic instruction. For a process with one thread.
    #[inline]
    pub fn try_lock_alone(&self) -> bool {
        let is_free = !self.is_locked();
        if is_free {
            self.tail.store(STAND_IN, Relaxed);
        }
        is_free
    }

    /// Frees the lock and wakes nobody. For a process with one thread.
    #[inline]
    pub fn unlock_alone(&self) {
        self.stand_in_next.store(null_mut(), Relaxed);
        self.tail.store(null_mut(), Relaxed);
    }

    /// Whether a thread held the lock a moment ago.
    #[inline]
    pub fn is_locked(&self) -> bool {
        !self.tail.load(Relaxed).is_null()
    }

    /// Finds who follows `head`, whose link is `next`. If nobody does, makes `otherwise` the tail.
    #[inline(always)]
    fn successor(
        &self,
        head: *mut McsNode,
        next: &AtomicPtr<McsNode>,
        otherwise: *mut McsNode,
    ) -> Option<*mut McsNode> {
        // Pairs with the link in `wait_behind`.
        let successor = next.load(Acquire);
        if !successor.is_null() {
            Some(successor)
        } else if self.replace_tail(head, otherwise) {
            None
        } else {
            Some(self.wait_for_link(next))
        }
    }

    #[cold]
    #[inline(never)]
    fn wait_for_link(&self, next: &AtomicPtr<McsNode>) -> *mut McsNode {
        self.bell
            .wait(LINKED, Crowd::UNKNOWN, || !next.load(Relaxed).is_null());
        next.load(Acquire)
    }

    #[inline(always)]
    fn replace_tail(&self, old: *mut McsNode, new: *mut McsNode) -> bool {
        // Pairs with itself and with the swap in `lock`.
        self.tail
            .compare_exchange(old, new, AcqRel, Relaxed)
            .is_ok()
    }

    #[inline(never)]
    unsafe fn grant(&self, successor: *mut McsNode) {
        // SAFETY: the successor waits, and keeps its node, until this store.
        self.bell.ring_after(turn(successor), || unsafe {
            (*successor).granted.store(1, Release)
        });
    }

    /// Returns whether this is a forked child.
    #[inline(always)]
    fn settle(&self) -> bool {
        self.fork.settle(|| {
            if self.is_locked() {
                self.tail.store(STAND_IN, Relaxed);
                self.flags
                    .store(self.flags.load(Relaxed) | INHERITED, Relaxed);
            }
            self.stand_in_next.store(null_mut(), Relaxed);
            self.bell.reset();
        })
    }
}

#[inline(always)]
fn address(node: &McsNode) -> *mut McsNode {
    ptr::from_ref(node).cast_mut()
}

#[inline(always)]
fn turn(node: *const McsNode) -> Channel {
    Channel::Turn(node.addr())
}
