//! Who holds which lock, and who is at which barrier.
//!
//! The objects have no room for this, so it is kept in a table by address. An object that nobody
//! holds or waits at has no records, so it needs neither an init nor a destroy call.

use super::pages::Pages;
use super::process::Thread;
use super::report::report;
use super::tools::TOOLS;
use crate::hash::spread;
use crate::lock::{RawCondvar, RawMutex};
use crate::sys;
use crate::sys::atomic::AtomicBool;
use crate::sys::atomic::Ordering::Relaxed;
use crate::wait::ForkStamp;
use std::cell::UnsafeCell;
use std::time::Duration;

/// Enough that unrelated objects seldom wait for each other, and each list stays short.
const SHARDS: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Holds that many read locks.
    Reader(u64),
    /// Holds the lock alone, through this MCS node or thread id, or else 0.
    Owner(usize),
    /// Is inside a call with this thread id.
    Caller(usize),
    /// Waits at a barrier whose episode is not complete.
    Arrived { threads: u32, id: Option<u32> },
    /// Is still inside a barrier whose episode is complete.
    Leaving,
}

/// How a lock is held.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// An rwlock, for reading.
    Read,
    /// An rwlock, for writing.
    Write,
    /// A mutex or a ticket lock.
    Exclusive,
    /// An MCS lock, through the node at this address.
    Node(usize),
    /// A classic lock, with this thread id.
    Id(u32),
}

#[derive(Clone, Copy)]
pub struct Record {
    object: usize,
    pub thread: Thread,
    pub role: Role,
}

struct Contents {
    records: Pages<Record>,
    /// Whether records were dropped at a fork, or for lack of memory.
    has_gaps: bool,
    /// The object of the latest notice of a long wait, and its time.
    last_notice: (usize, u64),
}

struct Shard {
    lock: RawMutex,
    changed: RawCondvar,
    fork: ForkStamp,
    contents: UnsafeCell<Contents>,
}

// SAFETY: `lock` guards `contents`.
unsafe impl Sync for Shard {}

sys::global!(unsafe fn shards() -> [Shard; SHARDS]);

/// The records of one object, locked.
pub struct Ledger {
    object: usize,
    shard: &'static Shard,
}

impl Ledger {
    #[inline(never)]
    pub fn of(object: usize) -> Self {
        let shard = &shards()[spread(object as u64, SHARDS)];
        shard.fork.settle(|| {
            // SAFETY: no thread of this process gets past `settle` until this has returned.
            let contents = unsafe { &mut *shard.contents.get() };
            contents.has_gaps |= shard.lock.is_locked() || !contents.records.is_empty();
            // The parent may have been moving the array, so it is not even unmapped.
            std::mem::forget(std::mem::replace(&mut contents.records, Pages::new()));
            shard.lock.reset();
        });
        shard.lock.lock();
        Self { object, shard }
    }

    fn contents(&mut self) -> &mut Contents {
        // SAFETY: we hold the lock.
        unsafe { &mut *self.shard.contents.get() }
    }

    pub fn records(&mut self) -> impl Iterator<Item = &mut Record> {
        let object = self.object;
        let records = self.contents().records.iter_mut();
        records.filter(move |record| record.object == object)
    }

    pub fn find(&mut self, wanted: impl Fn(&Record) -> bool) -> Option<Record> {
        self.records().map(|record| *record).find(wanted)
    }

    /// Adds a record of the calling thread, if there is memory for it.
    pub fn add(&mut self, role: Role) {
        let (object, thread) = (self.object, Thread::current());
        let record = Record {
            object,
            thread,
            role,
        };
        if self.contents().records.push(record).is_none() {
            static HAS_SAID: AtomicBool = AtomicBool::new(false);
            self.contents().has_gaps = true;
            if let Some(recorder) = TOOLS.get().and_then(|tools| tools.recorder) {
                (recorder.note_loss)();
            }
            if !HAS_SAID.swap(true, Relaxed) {
                let news = "no memory is left for the records of the debugging tools, so they may miss faults";
                report("mylib", format_args!("{news}"));
            }
        }
    }

    pub fn remove(&mut self, unwanted: impl Fn(&Record) -> bool) {
        let object = self.object;
        let records = &mut self.contents().records;
        records.remove(|record| record.object == object && unwanted(record));
    }

    /// Whether a lock may be held without a record, having been taken before a fork or when memory
    /// had run out.
    pub fn has_gaps(&mut self) -> bool {
        self.contents().has_gaps
    }

    /// Returns true unless it has done so for this object within `period`.
    pub fn is_due_a_notice(&mut self, period: Duration) -> bool {
        let (object, now) = (self.object, sys::now());
        let last = &mut self.contents().last_notice;
        let is_due = last.0 != object || Duration::from_nanos(now - last.1) >= period;
        if is_due {
            *last = (object, now);
        }
        is_due
    }

    /// Unlocks the records until a thread calls [`Self::announce_change`].
    pub fn wait_for_change(&mut self) {
        let Shard { lock, changed, .. } = self.shard;
        changed.wait_until(None, || lock.unlock());
        lock.lock();
    }

    pub fn announce_change(&self) {
        self.shard.changed.broadcast();
    }
}

impl Drop for Ledger {
    fn drop(&mut self) {
        self.shard.lock.unlock();
    }
}
