//! Harris's lock-free sorted list ("A Pragmatic Implementation of Non-Blocking Linked-Lists", 2001).
//!
//! A key is removed in two steps. Marking its node's `next` pointer removes it from the set, and
//! freezes that pointer. Unlinking the node comes later, by the remover or by any search that passes.
//!
//! | Operation | Takes effect when |
//! |---|---|
//! | `insert` that adds | its exchange links the node |
//! | `remove` that removes | its `fetch_or` marks the node |
//! | any other | the node was seen unmarked, or the key's place was seen empty |
//!
//! The paper's two sentinel nodes are a bare head pointer and null here, so that every key is valid.
//! Only the thread whose exchange unlinks a node retires it, and so each is freed once.
//!
//! Every access to a shared link is `SeqCst`, and so pairs with every other. Acquire and release
//! would publish the nodes, but two threads could then each miss the other's finished insertion.

use std::fmt;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crossbeam_epoch::{Atomic, Guard, Owned, Shared};

use super::reclaim::Reclaimer;

/// The tag on `next` that says that the node holding it has been removed.
const REMOVED: usize = 1;

struct Node<K> {
    key: K,
    next: Atomic<Node<K>>,
}

/// A sorted set that any number of threads use at once, with no lock. Operations are linearizable,
/// and take time in proportion to the length of the list.
///
/// ```
/// let list = mylib::lockfree::List::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| list.insert(1));
///     scope.spawn(|| list.insert(2));
/// });
/// assert!(list.remove(&1));
/// assert!(!list.contains(&1) && list.contains(&2));
/// ```
pub struct List<K> {
    head: Atomic<Node<K>>,
    reclaimer: Reclaimer,
}

/// Where a key belongs: `link` was unmarked and pointed to `node`, the first with no smaller key.
struct Place<'g, K> {
    link: &'g Atomic<Node<K>>,
    node: Shared<'g, Node<K>>,
}

impl<'g, K: Ord> Place<'g, K> {
    fn node_with(&self, key: &K) -> Option<&'g Node<K>> {
        // SAFETY: the node was reached under the guard `'g`.
        unsafe { self.node.as_ref() }.filter(|node| node.key == *key)
    }
}

impl<K> List<K> {
    /// An empty set.
    pub fn new() -> Self {
        Self {
            head: Atomic::null(),
            reclaimer: Reclaimer::default(),
        }
    }
}

// `Send + 'static`: a removed key is dropped later, by whichever thread is then using the list.
impl<K: Ord + Send + 'static> List<K> {
    /// Adds `key`, and returns whether it was missing.
    pub fn insert(&self, key: K) -> bool {
        self.reclaimer.pinned(|guard| {
            let mut place = self.search(&key, guard);
            if place.node_with(&key).is_some() {
                return false;
            }
            let mut new = Owned::new(Node {
                key,
                next: Atomic::null(),
            });
            loop {
                new.next = Atomic::from(place.node);
                match place
                    .link
                    .compare_exchange(place.node, new, SeqCst, SeqCst, guard)
                {
                    Ok(_) => return true,
                    Err(lost) => new = lost.new,
                }
                place = self.search(&new.key, guard);
                if place.node_with(&new.key).is_some() {
                    return false;
                }
            }
        })
    }

    /// Removes `key`, and returns whether it was present.
    pub fn remove(&self, key: &K) -> bool {
        self.reclaimer.pinned(|guard| {
            let place = self.search(key, guard);
            let Some(node) = place.node_with(key) else {
                return false;
            };
            let next = node.next.fetch_or(REMOVED, SeqCst, guard);
            if next.tag() == REMOVED {
                // Another thread removed it since the search, and just then the key was missing.
                return false;
            }
            // SAFETY: the one node from `place.node` up to `next` has just been marked.
            if !unsafe { Self::unlink(place.link, place.node, next, guard) } {
                self.search(key, guard);
            }
            true
        })
    }

    /// Returns whether `key` is present. It writes to no node, and never starts again.
    pub fn contains(&self, key: &K) -> bool {
        self.reclaimer.pinned(|guard| {
            let mut current = self.head.load(SeqCst, guard);
            // SAFETY: the node was in the list at some time since `guard` was pinned.
            while let Some(node) = unsafe { current.as_ref() } {
                current = node.next.load(SeqCst, guard);
                if node.key >= *key {
                    return node.key == *key && current.tag() != REMOVED;
                }
            }
            false
        })
    }

    /// Finds the place of `key`, and unlinks any removed nodes that lie just before it.
    fn search<'g>(&'g self, key: &K, guard: &'g Guard) -> Place<'g, K> {
        loop {
            let mut link = &self.head;
            let mut linked = link.load(SeqCst, guard);
            let mut current = linked;
            // SAFETY: the node was in the list at some time since `guard` was pinned.
            while let Some(node) = unsafe { current.as_ref() } {
                let next = node.next.load(SeqCst, guard);
                if next.tag() != REMOVED {
                    if node.key >= *key {
                        break;
                    }
                    (link, linked) = (&node.next, next);
                }
                current = next.with_tag(0);
            }
            // SAFETY: the walk saw every node from `linked` up to `current` marked.
            if linked == current || unsafe { Self::unlink(link, linked, current, guard) } {
                return Place {
                    link,
                    node: current,
                };
            }
        }
    }

    /// Moves `link` from `first` to `end`, and retires the nodes between. Fails if `link` has changed.
    ///
    /// # Safety
    /// The nodes from `first` up to `end` are marked, and were reached under `guard`.
    unsafe fn unlink<'g>(
        link: &Atomic<Node<K>>,
        first: Shared<'g, Node<K>>,
        end: Shared<'g, Node<K>>,
        guard: &'g Guard,
    ) -> bool {
        if link
            .compare_exchange(first, end, SeqCst, SeqCst, guard)
            .is_err()
        {
            return false;
        }
        let mut current = first;
        while current != end {
            // SAFETY: marked links never change, so these are the nodes that the exchange cut out.
            // No later operation can reach them, and no other thread can have unlinked them.
            unsafe {
                let next = current.deref().next.load(SeqCst, guard).with_tag(0);
                guard.defer_destroy(current);
                current = next;
            }
        }
        true
    }
}

impl<K> Default for List<K> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K> fmt::Debug for List<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("List").finish_non_exhaustive()
    }
}

impl<K> Drop for List<K> {
    fn drop(&mut self) {
        // SAFETY: `&mut self` excludes every other thread (so the loads are `Relaxed`), and a node
        // that is still linked has not been retired.
        unsafe {
            let guard = crossbeam_epoch::unprotected();
            let mut current = self.head.load(Relaxed, guard);
            while let Some(node) = current.try_into_owned() {
                current = node.next.load(Relaxed, guard);
            }
        }
    }
}
