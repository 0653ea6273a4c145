//! Telling the command in which orders locks are taken, for `--check`.
//!
//! The command keeps the graph, so that it takes none of the program's memory. The tables here only
//! spare it repeats: an order that has been pushed out of them is told again.

use super::event::{Call, What};
use super::layout::ADDRESS_BITS;
use super::subject::Subject;
use super::zeros::Zeros;
use super::{holders, holds, modules, origins, queue};
use mylib::hash::{mix, spread};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

/// A request is ordered after this many of the thread's holds. The earlier ones lead to those.
const HOLDS_ORDERED: usize = 16;

struct Told {
    /// By the hash of an address: 0 until a lock there has been in an order, and then a number that
    /// changes whenever one there begins or ends its life.
    lives: [AtomicU32; 4096],
    /// Hashes of orders, with the lives of their locks.
    orders: [AtomicU64; 8192],
}

// SAFETY: zeros are valid atomics.
static TOLD: Zeros<Told> = unsafe { Zeros::new() };

pub fn prepare() {
    TOLD.get();
}

impl Told {
    fn life(&self, key: u64) -> &AtomicU32 {
        &self.lives[spread(key % (1 << ADDRESS_BITS), self.lives.len())]
    }

    /// Notes the order, and returns whether that was needed.
    fn is_news(&self, calls: [Call; 2]) -> bool {
        let hash = calls.into_iter().fold(0, |hash, call| {
            let life = match self.life(call.key).load(Relaxed) {
                0 => self.life(call.key).fetch_or(1, Relaxed) | 1,
                life => life,
            };
            // The same order from another call site is news too, since only one may be suppressed.
            mix(mix(mix(hash, call.key), life.into()), call.encode()[2])
        });
        let entry = &self.orders[spread(hash, self.orders.len())];
        entry.load(Relaxed) != hash && entry.swap(hash, Relaxed) != hash
    }
}

/// Adds what the command needs to name the lock.
pub fn named(call: Call) -> Call {
    Call {
        place: modules::place(call.address() as usize),
        origin: origins::get(call.address() as usize) as u16,
        ..call
    }
}

/// The calling thread is prepared to wait for ever.
pub fn asks(subject: Subject, wanted: Call) {
    holds::drop_latest_while(subject, |key| !holders::is_mine(key));
    let mut latest = holds::latest_first(subject).peekable();
    // A second read waits for no holder, and a relock is another finding.
    if latest.peek().is_none() || holders::is_mine(wanted.key) {
        return;
    }
    let still_held = latest.filter(|&(key, _)| holders::is_mine(key));
    for (key, taken) in still_held.take(HOLDS_ORDERED) {
        let held = Call::new(key, taken.access, taken.stack);
        if TOLD.get().is_none_or(|told| told.is_news([held, wanted])) {
            let (held, wanted) = (named(held), named(wanted));
            queue::send(subject.header, What::Order { held, wanted });
        }
    }
}

/// The lock's life begins or ends.
pub fn forget(subject: Subject) {
    let next = |life: u32| (life != 0).then(|| life.wrapping_add(2));
    let renew = |told: &Told| told.life(subject.key).fetch_update(Relaxed, Relaxed, next);
    if TOLD.get().is_none_or(|told| renew(told).is_ok()) {
        queue::send(subject.header, What::Forgotten(subject.key));
    }
}
