//! The slots in which readers record themselves without writing a shared cache line.
//!
//! Each thread owns a record in a fixed table. A slot is a *mark*, which only that thread writes
//! and which holds the address of a lock, and a *claim*, through which a withdrawal moves the read
//! lock into the lock's own count:
//!
//! ```text
//! owner, leaving                   withdrawal
//! clear the mark                   claim the slot
//! light fence                      heavy fence
//! claimed? drop the claim,         still marked? count it, and make
//!   and uncount if it was MOVED      the claim MOVED unless it was dropped
//! ```
//!
//! So a writer only ever waits on the count, a reader that leaves an unclaimed slot does not touch
//! the lock, and any thread can release a read lock, also after its owner has exited.

use super::held;
use crate::sys::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::atomic::{AtomicU64, AtomicUsize};
use crate::{sys, wait};
use std::cell::Cell;

/// Threads beyond this many at once count themselves in the lock.
const RECORDS: usize = sys::scale(1024, 3);
/// So do a thread's read locks beyond this many, which fill a cache line.
const SLOTS: usize = sys::scale(8, 2);
/// How many records a new thread checks for an owner that has exited, before it takes a fresh one.
/// Reuse keeps withdrawals short; a thread-exit hook would do better, but may allocate.
const RECORDS_TO_CHECK: usize = sys::scale(8, 1);
/// A thread that found the table full looks again after this many reads.
const READS_BEFORE_RETRY: u32 = 1 << 14;

/// A process id has 22 bits, and starts at bit 32 of a thread's identity.
const GENERATION_SHIFT: u32 = 54;

/// A claim is 0, or the lock's address plus one of these in the three bits that alignment spares:
/// MOVED once the read lock is in the count, and until then a number for the claiming process.
const STAGE: usize = 7;
const MOVED: usize = 0;

/// The alignment keeps records apart on CPUs that fetch cache lines in pairs.
#[derive(Default)]
#[repr(C, align(128))]
struct Record {
    marks: [AtomicUsize; SLOTS],
    claims: [AtomicUsize; SLOTS],
}

#[derive(Default)]
#[repr(align(128))]
struct Usage {
    /// Records from this one on have never had an owner.
    records: AtomicUsize,
    next_to_check: AtomicUsize,
}

#[derive(Default)]
struct Mine {
    record: Cell<Option<&'static Record>>,
    reads_before_retry: Cell<u32>,
}

sys::global!(unsafe fn records() -> [Record; RECORDS]);
sys::global!(unsafe fn owners() -> [AtomicU64; RECORDS]);
sys::global!(unsafe fn usage() -> [Usage; 1]);
sys::per_thread!(unsafe fn mine() -> Mine);

#[derive(Clone, Copy)]
pub struct Slot {
    mark: &'static AtomicUsize,
    claim: &'static AtomicUsize,
}

impl Record {
    #[inline(always)]
    fn slot(&'static self, index: usize) -> Slot {
        Slot {
            mark: &self.marks[index],
            claim: &self.claims[index],
        }
    }

    #[inline(always)]
    fn slots(&'static self) -> impl Iterator<Item = Slot> {
        (0..SLOTS).map(|index| self.slot(index))
    }
}

/// This thread's first slot, if its mark is `lock`.
#[inline(always)]
pub fn first_holding(lock: usize) -> Option<Slot> {
    Some(mine().record.get()?.slot(0)).filter(|slot| slot.mark.load(Relaxed) == lock)
}

#[inline(always)]
pub fn first_if_free() -> Option<Slot> {
    first_holding(0)
}

#[inline]
pub fn find_holding(lock: usize) -> Option<Slot> {
    mine()
        .record
        .get()?
        .slots()
        .find(|slot| slot.mark.load(Relaxed) == lock)
}

/// A free slot of this thread's. One whose read lock has moved to the count is freed on the way.
#[inline(never)]
pub fn find_free() -> Option<Slot> {
    let record = mine().record.get().or_else(take_record)?;
    record.slots().find(|slot| {
        let lock = slot.mark.load(Relaxed);
        let has_moved = lock != 0 && slot.claim.load(Relaxed) == lock | MOVED;
        if has_moved {
            held::add(lock);
            slot.mark.store(0, Relaxed);
            // Pairs with `Slot::claim`: whoever finds the claim gone finds the mark gone.
            slot.claim.store(0, Release);
        }
        lock == 0 || has_moved
    })
}

/// A thread that takes over a record takes over the read locks left in it, which stay held.
#[cold]
fn take_record() -> Option<&'static Record> {
    let mine = mine();
    if let Some(left) = mine.reads_before_retry.get().checked_sub(1) {
        mine.reads_before_retry.set(left);
        return None;
    }
    let [usage] = usage();
    // A descendant can have this process's id, and one of its threads under a new id. Mixed into
    // the bits that ids never reach, the generation makes that thread another process's.
    let generation = u64::from(sys::fork_generation()) << GENERATION_SHIFT;
    let me = sys::thread_identity() ^ generation;
    let used = usage.records.load(Relaxed);
    let abandoned = (0..used.min(RECORDS_TO_CHECK))
        .map(|_| usage.next_to_check.fetch_add(1, Relaxed) % used)
        .find(|&index| {
            let owner = owners()[index].load(Relaxed);
            sys::has_exited(owner ^ generation)
                && owners()[index]
                    .compare_exchange(owner, me, Relaxed, Relaxed)
                    .is_ok()
        });
    let index = abandoned.or_else(|| {
        // The fence after this thread's first mark publishes the new count along with it.
        let index = usage
            .records
            .fetch_update(Relaxed, Relaxed, |used| {
                (used < RECORDS).then_some(used + 1)
            })
            .ok()?;
        owners()[index].store(me, Relaxed);
        Some(index)
    });
    mine.reads_before_retry.set(READS_BEFORE_RETRY);
    mine.record.set(index.map(|index| &records()[index]));
    mine.record.get()
}

/// Moves the read locks on `lock` out of their slots. New readers must have been turned away, with
/// a fence since.
///
/// `count` is called before each move, so that a fork at any point leaves no read lock uncounted.
/// Returns how many of those calls were for a reader that then left first.
pub fn collect(lock: usize, count: impl Fn()) -> u64 {
    let [usage] = usage();
    let slots = || {
        records()[..usage.records.load(Relaxed)]
            .iter()
            .flat_map(Record::slots)
    };
    let pending = lock | pending_stage();
    let mut has_claims = false;
    for slot in slots() {
        // Most readers leave sooner than a heavy fence would return.
        let has_left = || !slot.is_marked(lock) || slot.claim.load(Relaxed) == lock | MOVED;
        has_claims |= !wait::spin_briefly(has_left) && slot.claim(lock, pending);
    }
    if !has_claims {
        return 0;
    }
    // Pairs with the light fence in `clear_is_contested`.
    sys::heavy_fence();
    let mut surplus = 0;
    // Acquire, here and on failure below, pairs with `drop_claim`: that reader has left.
    for slot in slots().filter(|slot| slot.claim.load(Acquire) == pending) {
        let is_marked = slot.is_marked(lock);
        if is_marked {
            count();
        }
        let outcome = if is_marked { lock | MOVED } else { 0 };
        let was_dropped = slot
            .claim
            .compare_exchange(pending, outcome, AcqRel, Acquire)
            .is_err();
        surplus += u64::from(is_marked && was_dropped);
    }
    surplus
}

/// Differs between a process and its children, so that a claim from before a fork is seen as dead.
fn pending_stage() -> usize {
    usize::from(sys::fork_generation()) % STAGE + 1
}

impl Slot {
    #[inline(always)]
    pub fn mark(self, lock: usize) {
        // Release, like the clearing: a withdrawal of the previous lock may see only this.
        self.mark.store(lock, Release);
    }

    /// Leaves the slot. If that returns true, the owner must go on to [`Self::drop_claim`].
    #[inline(always)]
    pub fn clear_is_contested(self) -> bool {
        // Pairs with `is_marked`.
        self.mark.store(0, Release);
        sys::light_fence();
        self.claim.load(Relaxed) != 0
    }

    /// Returns true if the read lock that was just cleared had moved to the count of `lock`.
    pub fn drop_claim(self, lock: usize) -> bool {
        let drop = |claim| (claim & !STAGE == lock).then_some(0);
        // Pairs with the move in `collect`: the owner sees the count that includes it.
        self.claim.fetch_update(AcqRel, Relaxed, drop) == Ok(lock | MOVED)
    }

    #[inline(always)]
    fn is_marked(self, lock: usize) -> bool {
        self.mark.load(Acquire) == lock
    }

    /// Returns false if the reader has left, or is in the count already.
    fn claim(self, lock: usize, pending: usize) -> bool {
        let mut is_claimed = false;
        // A withdrawal from the lock that the slot held before may not have dropped its claim yet.
        // All go through the table in the same order, so none waits in a circle.
        wait::poll(|| {
            let claim = self.claim.load(Acquire);
            if claim == lock | MOVED || !self.is_marked(lock) {
                return true;
            }
            let is_free = claim == 0 || ![MOVED, pending & STAGE].contains(&(claim & STAGE));
            is_claimed = is_free
                && self
                    .claim
                    .compare_exchange(claim, pending, AcqRel, Relaxed)
                    .is_ok();
            is_claimed
        });
        is_claimed
    }
}
