//! The queue lock of Mellor-Crummey and Scott: each waiter spins on a node of its own.
//!
//! The owner's place at the head of the queue is usually its node. It can also be a stand-in
//! inside the lock, as in the K42 variant, so that the node need not outlive the wait.

use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicPtr, AtomicU16, AtomicU32};
use crate::wait::{self, Crowd, ForkStamp, GapBeforePointer, Parked, WaitWord};
use std::ptr::{self, null_mut};

/// As the tail, this names the stand-in. It is no address, so the lock may be moved.
const STAND_IN: *mut McsNode = ptr::dangling_mut();
/// A fork has put the stand-in in the place of the owner's node. Only `unlock` heeds it.
const INHERITED: u16 = 1 << 15;

/// A thread's place in the queue. It needs no initial value.
#[derive(Default)]
#[repr(C)]
pub struct McsNode {
    next: AtomicPtr<McsNode>,
    granted: WaitWord,
    /// 1 if the waiter wants to be woken a turn early, so that the lock does not stand idle while
    /// it wakes. Advice only.
    rises_early: AtomicU32,
}

crate::all_atomic!(McsNode {
    next,
    granted,
    rises_early
});

/// A lock that serves strictly in order of arrival. Zero is unlocked.
#[derive(Default)]
#[repr(C)]
pub struct RawMcsLock {
    /// [`INHERITED`]. The other bits are neither heeded nor changed, and must come first in the
    /// lock: the preload lays them over the kind of a `pthread_mutex_t`.
    flags: AtomicU16,
    fork: ForkStamp,
    _gap: GapBeforePointer,
    tail: AtomicPtr<McsNode>,
    /// The stand-in's successor. Null whenever the stand-in is not in the queue.
    stand_in_next: AtomicPtr<McsNode>,
}

crate::all_atomic!(RawMcsLock {
    flags,
    fork,
    _gap,
    tail,
    stand_in_next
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
        self.settled(move |lock| unsafe { lock.join_queue(node) });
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
        node.rises_early.store(0, Relaxed);
        let link = match predecessor {
            STAND_IN => &self.stand_in_next,
            // SAFETY: a node that has a successor stays in the queue until it has seen the link.
            _ => unsafe { &(*predecessor).next },
        };
        // Pairs with `successor`.
        link.store(address(node), Release);
        // Pairs with `grant`.
        while !wait::awake(Crowd::Queue(1), None, || node.granted.load(Acquire) != 0) {
            node.rises_early
                .store(wait::pays(Crowd::Queue(1)).into(), Relaxed);
            if node.granted.park(|granted| granted != 0) {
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
        // SAFETY: the owner's place is its node, unless the stand-in has taken over.
        unsafe {
            match self.flags.fetch_and(!INHERITED, Relaxed) & INHERITED {
                0 => self.release(address(node), &node.next),
                _ => self.unlock_without_node(),
            }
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
        // SAFETY: the stand-in takes the node's place before it is dropped.
        unsafe { self.lock(&node) };
        if !self.replace_if_last(address(&node), &node.next, STAND_IN) {
            self.stand_in_next
                .store(self.successor(&node.next), Relaxed);
        }
    }

    /// Takes the lock, as [`Self::lock_without_node`] does, if nobody holds it.
    #[inline]
    pub fn try_lock_without_node(&self) -> bool {
        self.settled(|lock| lock.replace_tail(null_mut(), STAND_IN))
    }

    /// Releases the lock.
    ///
    /// # Safety
    /// The lock must be held, and have been taken without a node.
    #[inline]
    pub unsafe fn unlock_without_node(&self) {
        // SAFETY: the caller's promise.
        self.settled(|lock| unsafe { lock.release(STAND_IN, &lock.stand_in_next) });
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

    /// Empties the queue, or passes the lock on.
    ///
    /// # Safety
    /// The caller owns the lock, its place in the queue is `head`, and `next` is that place's link.
    #[inline(always)]
    unsafe fn release(&self, head: *mut McsNode, next: &AtomicPtr<McsNode>) {
        if !self.replace_if_last(head, next, null_mut()) {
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
        // Pairs with itself and with the swap in `lock`.
        self.tail
            .compare_exchange(old, new, AcqRel, Relaxed)
            .is_ok()
    }

    #[cold]
    #[inline(never)]
    unsafe fn grant(&self, next: &AtomicPtr<McsNode>) {
        let successor = self.successor(next);
        if ptr::eq(next, &self.stand_in_next) {
            next.store(null_mut(), Relaxed);
        }
        // SAFETY: the successor waits, and keeps its node, until it is granted the lock.
        let successor = unsafe { &*successor };
        // Only a thread whose own turn was slow in coming spends a cache miss on this.
        let early_riser = wait::is_in_convoy().then(|| successor.unpark_next());
        successor.granted.store(1, Release);
        if let Some(Some(early_riser)) = early_riser {
            early_riser.wake();
        }
        wait::step_aside();
    }

    #[inline(always)]
    fn settled<T>(&self, operation: impl FnOnce(&Self) -> T) -> T {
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

    #[inline(always)]
    fn settle(&self) {
        self.fork.settle(|| {
            if self.is_locked() {
                self.tail.store(STAND_IN, Relaxed);
                self.flags
                    .store(self.flags.load(Relaxed) | INHERITED, Relaxed);
            }
            self.stand_in_next.store(null_mut(), Relaxed);
        })
    }
}

#[inline(always)]
fn address(node: &McsNode) -> *mut McsNode {
    ptr::from_ref(node).cast_mut()
}

impl McsNode {
    /// Unparks the waiter behind this one, which must itself be waiting, if it has asked for that.
    fn unpark_next(&self) -> Option<Parked> {
        // SAFETY: it waits for this one. Acquire pairs with the link in `wait_behind`.
        let next = unsafe { self.next.load(Acquire).as_ref() }?;
        (next.rises_early.load(Relaxed) != 0).then(|| next.granted.unpark())?
    }
}
