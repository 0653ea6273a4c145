//! Epoch reclamation that belongs to one structure, not to the process or its threads.
//!
//! crossbeam's default collector registers each thread in thread-local storage and keeps garbage
//! for as long as the process lives. Here the structure owns a collector and a row of *seats*, each
//! with a registration, and an operation borrows a free seat while it runs. So a thread leaves
//! nothing behind, may call from its exit destructors, and dropping the structure frees everything.
//! There are about as many seats as operations have ever overlapped.

use std::cell::{Cell, OnceCell};
use std::ptr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};

use crossbeam_epoch::{Collector, Guard, LocalHandle};
use crossbeam_utils::CachePadded;

/// One block serves a small machine, and costs an idle structure about a kilobyte.
const SEATS_PER_BLOCK: usize = 8;

thread_local! {
    /// The seat that this thread last found free, so that threads settle on different ones. It has
    /// no destructor, and so outlasts the thread's own.
    static USUAL_SEAT: Cell<usize> = const { Cell::new(0) };
}

#[derive(Default)]
struct Seat {
    taken: AtomicBool,
    /// Used only by whoever set `taken`.
    handle: OnceCell<LocalHandle>,
}

// SAFETY: a `LocalHandle` is tied to a thread only in that it shares unsynchronised counters with
// its guards. `taken` admits one thread at a time, and no guard outlives that thread's turn.
unsafe impl Send for Seat {}
// SAFETY: as for `Send`.
unsafe impl Sync for Seat {}

/// Frees a seat, even when a key's comparison panics.
struct Turn<'a>(&'a Seat);

impl Seat {
    #[inline]
    fn try_take(&self) -> Option<Turn<'_>> {
        // Acquire pairs with the store in `Turn::drop`.
        (!self.taken.swap(true, Acquire)).then(|| Turn(self))
    }
}

impl Drop for Turn<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with the swap in `try_take`, and hands the handle on.
        self.0.taken.store(false, Release);
    }
}

#[derive(Default)]
struct Block {
    seats: [CachePadded<Seat>; SEATS_PER_BLOCK],
    /// Null or a leaked box, set once. (A `OnceLock` would make one thread wait for another.)
    next: AtomicPtr<Block>,
}

impl Block {
    fn next(&self) -> Option<&Block> {
        // Acquire pairs with the exchange in `next_or_new`.
        // SAFETY: a block that has been linked lives until the `Reclaimer` is dropped.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    fn next_or_new(&self) -> &Block {
        loop {
            if let Some(next) = self.next() {
                return next;
            }
            let new = Box::into_raw(Box::default());
            // The release half pairs with the load in `next`.
            let linked = self
                .next
                .compare_exchange(ptr::null_mut(), new, AcqRel, Relaxed);
            if linked.is_err() {
                // SAFETY: `new` came from a box, and no other thread has seen it.
                drop(unsafe { Box::from_raw(new) });
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Reclaimer {
    first: Block,
    collector: Collector,
}

impl Reclaimer {
    /// Runs `operation` pinned: nothing that it can reach is freed until it returns.
    #[inline]
    pub(super) fn pinned<R>(&self, operation: impl FnOnce(&Guard) -> R) -> R {
        let usual = self.seat(USUAL_SEAT.get()).and_then(Seat::try_take);
        let turn = usual.unwrap_or_else(|| self.take_any_seat());
        // Declared after `turn`, so dropped before it.
        let guard = turn
            .0
            .handle
            .get_or_init(|| self.collector.register())
            .pin();
        operation(&guard)
    }

    #[inline]
    fn seat(&self, index: usize) -> Option<&Seat> {
        let block = (0..index / SEATS_PER_BLOCK).try_fold(&self.first, |block, _| block.next())?;
        Some(&block.seats[index % SEATS_PER_BLOCK])
    }

    #[cold]
    fn take_any_seat(&self) -> Turn<'_> {
        let (mut block, mut index) = (&self.first, 0);
        loop {
            for seat in &block.seats {
                // Relaxed: only a hint, which spares the owner's cache line a write.
                if !seat.taken.load(Relaxed)
                    && let Some(turn) = seat.try_take()
                {
                    USUAL_SEAT.set(index);
                    return turn;
                }
                index += 1;
            }
            block = block.next_or_new();
        }
    }
}

impl Drop for Reclaimer {
    /// Each handle passes its garbage to the collector, which frees it all when the last has gone.
    fn drop(&mut self) {
        let mut next = *self.first.next.get_mut();
        while !next.is_null() {
            // SAFETY: the block is a leaked box that only its predecessor points to.
            let mut block = unsafe { Box::from_raw(next) };
            next = *block.next.get_mut();
        }
    }
}
