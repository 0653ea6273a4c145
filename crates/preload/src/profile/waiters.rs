//! Whether a lock has waiters, and since when. A lock of glibc's, or a spinlock, cannot say.

use mylib::hash::mix;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// A waiter whose slot is in use for another lock is not counted.
const SLOTS: usize = 1024;

/// A slot holds the number of waiters, above that more of the lock's hash, and above that the time
/// since which there has been a waiter. The time wraps after 19 hours.
const COUNT: u64 = 0xfff;
const TAG: u64 = 0xfff << 12;
const TIME_SHIFT: u32 = 24;
const NANOSECONDS_PER_TICK: u64 = 64;

#[repr(align(64))]
struct Slot(AtomicU64);

static TABLE: [Slot; SLOTS] = [const { Slot(AtomicU64::new(0)) }; SLOTS];

#[derive(Clone, Copy)]
pub struct Waiters {
    slot: &'static AtomicU64,
    tag: u64,
}

/// The start of a time in which a lock has had waiters.
#[derive(Clone, Copy)]
pub struct Since(u64);

fn ticks(time: u64) -> u64 {
    (time / NANOSECONDS_PER_TICK) << TIME_SHIFT
}

impl Since {
    pub fn until(self, now: u64) -> u64 {
        (ticks(now).wrapping_sub(self.0) >> TIME_SHIFT) * NANOSECONDS_PER_TICK
    }
}

impl Waiters {
    #[inline(always)]
    pub fn of(lock: usize) -> Self {
        let hash = mix(0, lock as u64);
        Self {
            slot: &TABLE[(hash >> (u64::BITS - SLOTS.ilog2())) as usize].0,
            tag: (hash >> 24) & TAG,
        }
    }

    #[inline(always)]
    pub fn since(self) -> Option<Since> {
        let slot = self.slot.load(Relaxed);
        (slot & COUNT != 0 && slot & TAG == self.tag).then_some(Since(slot & !(COUNT | TAG)))
    }

    /// Counts the caller, from `now`, for as long as `wait` runs.
    #[inline(always)]
    pub fn count_during<R>(self, now: u64, wait: impl FnOnce() -> R) -> R {
        let join = |slot: u64| match slot & COUNT {
            0 => Some(ticks(now) | self.tag | 1),
            COUNT => None,
            _ => (slot & TAG == self.tag).then_some(slot + 1),
        };
        let is_counted = self.slot.fetch_update(Relaxed, Relaxed, join).is_ok();
        let result = wait();
        if is_counted {
            self.slot.fetch_sub(1, Relaxed);
        }
        result
    }
}

/// The parent's waiters are not in the child.
pub fn note_fork() {
    let used = TABLE
        .iter()
        .filter(|slot| slot.0.load(Relaxed) & COUNT != 0);
    used.for_each(|slot| slot.0.store(0, Relaxed));
}
