//! The queue lock of Mellor-Crummey and Scott: each waiter spins on a node of its own.
//!
//! The head of the queue is the owner. Its place is either its node or, as in the K42 variant, a
//! *sentinel* that is part of the lock. With the sentinel, a node need not outlive the wait.
//!
//! | `tail` | Meaning |
//! |---|---|
//! | Null | Free |
//! | The owner's node, or `SENTINEL` | Held, with no waiter |
//! | Another node | Held, and that node is the last waiter. Its predecessor may not be linked to it yet |
//!
//! # One schedule
//!
//! 1. A swaps its node into `tail`, gets null, and owns the lock.
//! 2. B swaps its node into `tail`, and gets A's node.
//! 3. A unlocks. Its link is null, but it fails to empty `tail`, so it waits for the link.
//! 4. B links A's node to its own, and waits on its own `granted`: awake at first, and then asleep.
//! 5. A follows the link and sets B's `granted`, which wakes B if it sleeps.
//! 6. If B locks without a node, it now puts the sentinel in its node's place: in `tail` if it is
//!    still last, and otherwise by copying its link to `sentinel_next`.
//!
//! When threads outnumber cores, each handover waits for the scheduler, which is a convoy. An owner
//! in a convoy also wakes the waiter behind its successor, if that has asked for it, so that the
//! lock does not stand idle while it wakes.

use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU16, AtomicU32};
use crate::wait::{self, Crowd, ForkStamp, GapBeforePointer, Parked, WaitWord};
use std::ptr::{self, null_mut};

/// The value of `tail` that stands for the sentinel. It is not an address, so the lock may be moved.
const SENTINEL: *mut McsNode = ptr::dangling_mut();
/// Set in a forked child that finds the lock held, and so puts the sentinel in the place of the
/// owner's node. The owner's `unlock` clears it, and releases the sentinel instead of its node.
const INHERITED: u16 = 1 << 15;

/// A thread's place in the queue. It needs no initial value.
#[derive(Default)]
#[repr(C)]
pub struct McsNode {
    next: AtomicPtr<McsNode>,
    /// Set to 1 by the predecessor, to pass the lock on.
    granted: WaitWord,
    /// 1 if the waiter asks to be woken a turn early. It is only a hint, so it needs no ordering.
    wants_early_wake: AtomicU32,
}

crate::all_atomic!(McsNode {
    next,
    granted,
    wants_early_wake
});

/// A lock that serves strictly in order of arrival. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawMcsLock {
    /// [`INHERITED`]. This field must come first, and its other bits are neither used nor changed:
    /// the preload keeps the kind of a `pthread_mutex_t` in them.
    flags: AtomicU16,
    fork: ForkStamp,
    _gap: GapBeforePointer,
    tail: AtomicPtr<McsNode>,
    /// The sentinel's successor. Null whenever the sentinel is not in the queue.
    sentinel_next: AtomicPtr<McsNode>,
}

crate::all_atomic!(RawMcsLock {
    flags,
    fork,
    _gap,
    tail,
    sentinel_next
});

impl RawMcsLock {
    /// Takes the lock.
    ///
    /// # Safety
    /// `node` must stay where it is, and serve nothing else, until [`Self::unlock`] has returned.
    /// A lock is always taken with a node, or always without.
    #[inline]
    pub unsafe fn lock(&self, node: &McsNode) {
        // SAFETY: the caller's promise.
        self.with_fork_check(move |lock| unsafe { lock.join_queue(node) });
    }

    #[inline(always)]
    unsafe fn join_queue(&self, node: &McsNode) {
        node.next.store(null_mut(), Relaxed);
        // Acquire pairs with the emptying of the queue. Release and Acquire together put each
        // node's null before its successor's link.
        let predecessor = self.tail.swap(address(node), AcqRel);
        if !predecessor.is_null() {
            // SAFETY: the swap has just made `node` its successor.
            unsafe { self.wait_behind(predecessor, node) };
        }
    }

    #[cold]
    #[inline(never)]
    unsafe fn wait_behind(&self, predecessor: *mut McsNode, node: &McsNode) {
        node.granted.reset(0);
        node.wants_early_wake.store(0, Relaxed);
        let link = match predecessor {
            SENTINEL => &self.sentinel_next,
            // SAFETY: a node that has a successor stays in the queue until it has seen the link.
            _ => unsafe { &(*predecessor).next },
        };
        // Pairs with `successor`.
        link.store(address(node), Release);
        // Pairs with `grant`.
        while !wait::awake(Crowd::Queue(1), None, || node.granted.load(Acquire) != 0) {
            node.wants_early_wake
                .store(wait::pays(Crowd::Queue(1)).into(), Relaxed);
            let is_granted = node.granted.park(|granted| granted != 0);
            if is_granted {
                return;
            }
        }
    }

    /// Takes the lock if nobody holds it.
    ///
    /// # Safety
    /// On success, as for [`Self::lock`].
    #[inline]
    pub unsafe fn try_lock(&self, node: &McsNode) -> bool {
        self.settle();
        if self.is_locked() {
            return false;
        }
        node.next.store(null_mut(), Relaxed);
        self.replace_tail(null_mut(), address(node))
    }

    /// Releases the lock.
    ///
    /// # Safety
    /// The lock must be held through `node`.
    #[inline]
    pub unsafe fn unlock(&self, node: &McsNode) {
        if !self.fork.is_settled() || self.flags.load(Relaxed) & INHERITED != 0 {
            // SAFETY: the caller's promise.
            return unsafe { self.unlock_after_fork(node) };
        }
        // SAFETY: the caller's promise.
        unsafe { self.release(address(node), &node.next) }
    }

    #[cold]
    #[inline(never)]
    unsafe fn unlock_after_fork(&self, node: &McsNode) {
        self.settle();
        let flags = self.flags.fetch_and(!INHERITED, Relaxed);
        // SAFETY: the owner's place is its node, unless the sentinel has taken over.
        unsafe {
            match flags & INHERITED {
                0 => self.release(address(node), &node.next),
                _ => self.unlock_without_node(),
            }
        }
    }

    /// Takes the lock with a node that lives only while the thread waits.
    #[inline]
    pub fn lock_without_node(&self) {
        let is_taken = self.try_lock_without_node();
        if !is_taken {
            self.lock_with_temporary_node();
        }
    }

    #[inline(never)]
    fn lock_with_temporary_node(&self) {
        let node = McsNode::default();
        // SAFETY: the sentinel takes the node's place before it is dropped.
        unsafe { self.lock(&node) };
        let was_last = self.replace_if_last(address(&node), &node.next, SENTINEL);
        if !was_last {
            self.sentinel_next
                .store(self.successor(&node.next), Relaxed);
        }
    }

    /// Takes the lock, as [`Self::lock_without_node`] does, if nobody holds it.
    #[inline]
    pub fn try_lock_without_node(&self) -> bool {
        self.with_fork_check(|lock| lock.replace_tail(null_mut(), SENTINEL))
    }

    /// Releases the lock.
    ///
    /// # Safety
    /// The lock must be held, and have been taken without a node.
    #[inline]
    pub unsafe fn unlock_without_node(&self) {
        // SAFETY: the caller's promise.
        self.with_fork_check(|lock| unsafe { lock.release(SENTINEL, &lock.sentinel_next) });
    }

    /// Takes the lock, if it is free, without an atomic instruction. For a process with one thread.
    #[inline]
    pub fn try_lock_alone(&self) -> bool {
        let is_free = !self.is_locked();
        if is_free {
            self.tail.store(SENTINEL, Relaxed);
        }
        is_free
    }

    /// Frees the lock and wakes nobody. For a process with one thread.
    #[inline]
    pub fn unlock_alone(&self) {
        self.sentinel_next.store(null_mut(), Relaxed);
        self.tail.store(null_mut(), Relaxed);
    }

    /// Whether a thread held the lock a moment ago.
    #[inline]
    pub fn is_locked(&self) -> bool {
        !self.tail.load(Relaxed).is_null()
    }

    /// Empties the queue, or passes the lock on.
    ///
    /// # Safety
    /// The caller owns the lock, its place in the queue is `head`, and `next` is that place's link.
    #[inline(always)]
    unsafe fn release(&self, head: *mut McsNode, next: &AtomicPtr<McsNode>) {
        let was_last = self.replace_if_last(head, next, null_mut());
        if !was_last {
            // SAFETY: the caller's promise.
            unsafe { self.grant(next) }
        }
    }

    /// Makes `new` the tail if nobody follows `head`, whose link is `next`.
    #[inline(always)]
    fn replace_if_last(
        &self,
        head: *mut McsNode,
        next: &AtomicPtr<McsNode>,
        new: *mut McsNode,
    ) -> bool {
        next.load(Relaxed).is_null() && self.replace_tail(head, new)
    }

    /// Waits for a thread that has joined the queue to store its link.
    #[inline(always)]
    fn successor(&self, next: &AtomicPtr<McsNode>) -> *mut McsNode {
        wait::poll(move || !next.load(Relaxed).is_null());
        // Pairs with the link in `wait_behind`.
        next.load(Acquire)
    }

    #[inline(always)]
    fn replace_tail(&self, old: *mut McsNode, new: *mut McsNode) -> bool {
        // Pairs with itself and with the swap in `join_queue`.
        self.tail
            .compare_exchange(old, new, AcqRel, Relaxed)
            .is_ok()
    }

    /// Passes the lock to the waiter behind the owner, whose link is `next`.
    #[cold]
    #[inline(never)]
    unsafe fn grant(&self, next: &AtomicPtr<McsNode>) {
        let successor = self.successor(next);
        if ptr::eq(next, &self.sentinel_next) {
            next.store(null_mut(), Relaxed);
        }
        // SAFETY: the successor waits, and keeps its node, until it is granted the lock.
        let successor = unsafe { &*successor };
        // Reading the second waiter's node is a cache miss, so it is done only in a convoy.
        let second_waiter = wait::is_in_convoy().then(|| successor.unpark_next());
        // Pairs with the loads in `wait_behind`.
        successor.granted.store(1, Release);
        if let Some(Some(second_waiter)) = second_waiter {
            second_waiter.wake();
        }
        wait::step_aside();
    }

    #[inline(always)]
    fn with_fork_check<T>(&self, operation: impl FnOnce(&Self) -> T) -> T {
        if self.fork.is_settled() {
            operation(self)
        } else {
            self.after_fork(operation)
        }
    }

    #[cold]
    #[inline(never)]
    fn after_fork<T>(&self, operation: impl FnOnce(&Self) -> T) -> T {
        self.settle();
        operation(self)
    }

    /// In a forked child, drops the parent's waiters. A lock that was held stays held.
    #[inline(always)]
    fn settle(&self) {
        self.fork.settle(|| {
            if self.is_locked() {
                self.tail.store(SENTINEL, Relaxed);
                self.flags
                    .store(self.flags.load(Relaxed) | INHERITED, Relaxed);
            }
            self.sentinel_next.store(null_mut(), Relaxed);
        })
    }
}

#[inline(always)]
fn address(node: &McsNode) -> *mut McsNode {
    ptr::from_ref(node).cast_mut()
}

impl McsNode {
    /// Returns the next waiter, for the caller to wake, if it sleeps and has asked to be woken
    /// early. This node must still be waiting.
    fn unpark_next(&self) -> Option<Parked> {
        // SAFETY: the next node stays until this one has had the lock.
        // Acquire pairs with the link in `wait_behind`.
        let next = unsafe { self.next.load(Acquire).as_ref() }?;
        (next.wants_early_wake.load(Relaxed) != 0).then(|| next.granted.unpark())?
    }
}
