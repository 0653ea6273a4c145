//! Telling the command in which orders locks are taken, for `--check`.
//!
//! The command keeps the graph, so that it takes none of the program's memory. The tables here only
//! filter out repeats: an order that has been evicted from them is sent again.

use super::event::{Call, What};
use super::layout::ADDRESS_BITS;
use super::subject::Subject;
use super::zeros::Zeros;
use super::{holders, holds, modules, origins, queue};
use mylib::hash::{mix, spread};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

/// A request is ordered after this many of the thread's holds. The earlier holds were ordered before
/// those when they were requested.
const HOLDS_ORDERED: usize = 16;

struct Sent {
    /// By the hash of an address: 0 until a lock there has been in an order, and then a number that
    /// changes whenever one there is initialised or destroyed.
    versions: [AtomicU32; 4096],
    /// Hashes of orders, with the versions of their locks.
    orders: [AtomicU64; 8192],
}

// SAFETY: zeros are valid atomics.
static SENT: Zeros<Sent> = unsafe { Zeros::new() };

pub fn prepare() {
    SENT.get();
}

impl Sent {
    fn version(&self, key: u64) -> &AtomicU32 {
        &self.versions[spread(key % (1 << ADDRESS_BITS), self.versions.len())]
    }

    /// Notes the order, and returns whether it is new.
    fn insert(&self, calls: [Call; 2]) -> bool {
        let hash = calls.into_iter().fold(0, |hash, call| {
            let version = match self.version(call.key).load(Relaxed) {
                0 => self.version(call.key).fetch_or(1, Relaxed) | 1,
                version => version,
            };
            // The same order from another call site is new too, since only one may be suppressed.
            mix(mix(mix(hash, call.key), version.into()), call.encode()[2])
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

/// Orders `wanted`, a call with no time limit, after the locks that the thread holds.
pub fn note_request(subject: Subject, wanted: Call) {
    holds::drop_latest_while(subject, |key| !holders::is_held_by_caller(key));
    let mut latest = holds::latest_first(subject).peekable();
    // A second read waits for no holder, and a relock is another finding.
    if latest.peek().is_none() || holders::is_held_by_caller(wanted.key) {
        return;
    }
    let still_held = latest.filter(|&(key, _)| holders::is_held_by_caller(key));
    for (key, taken) in still_held.take(HOLDS_ORDERED) {
        let held = Call::new(key, taken.access, taken.stack);
        let is_new = SENT.get().is_none_or(|sent| sent.insert([held, wanted]));
        if is_new {
            let (held, wanted) = (named(held), named(wanted));
            queue::send(subject.header, What::Order { held, wanted });
        }
    }
}

/// The lock is initialised or destroyed, so its orders no longer hold.
pub fn forget(subject: Subject) {
    let next = |version: u32| (version != 0).then(|| version.wrapping_add(2));
    let renew = |sent: &Sent| {
        sent.version(subject.key)
            .fetch_update(Relaxed, Relaxed, next)
    };
    let may_have_orders = SENT.get().is_none_or(|sent| renew(sent).is_ok());
    if may_have_orders {
        queue::send(subject.header, What::Forgotten(subject.key));
    }
}
