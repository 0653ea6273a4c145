//! Who holds each lock, for `--check`.
//!
//! An entry is made after the lock is taken, and cleared before it is released. It lies in one of
//! the buckets that the lock's key chooses. But a lock may have any number of readers, so all but
//! one of those lie in buckets that the key and the thread choose together.

use super::event::What;
use super::layout::{Access, Holder};
use super::queue;
use super::subject::Subject;
use super::table::HOLDERS;
use crate::thread;
use mylib::hash::mix;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// Two cache lines.
const WIDTH: usize = 8;

/// The entries for `key` in the buckets of `hash`.
fn entries(key: u64, hash: u64) -> impl Iterator<Item = &'static Holder> {
    let mapped = HOLDERS.mapped();
    let buckets = (HOLDERS.buckets(hash, WIDTH)).map_while(|bucket| mapped.get(bucket));
    (buckets.flatten()).filter(move |entry| entry.key.load(Relaxed) == key)
}

fn readers_hash(key: u64) -> u64 {
    mix(key, thread::id().into())
}

fn own_entry(key: u64) -> Option<&'static Holder> {
    let is_own = |entry: &&Holder| entry.thread.load(Relaxed) == thread::id();
    (entries(key, key).find(is_own)).or_else(|| entries(key, readers_hash(key)).find(is_own))
}

pub fn is_held_by_caller(key: u64) -> bool {
    own_entry(key).is_some()
}

pub fn add(subject: Subject, access: Access, stack: u32) {
    let (key, is_read) = (subject.key, access == Access::Read);
    // The command would take a thread without a record to have exited.
    if subject.record().is_none() {
        return;
    }
    if !is_read {
        forget(key);
    } else if let Some(entry) = own_entry(key) {
        let _ = (entry.reads).fetch_update(Relaxed, Relaxed, |reads| reads.checked_add(1));
        return;
    }
    let hash = match is_read && entries(key, key).next().is_some() {
        true => readers_hash(key),
        false => key,
    };
    // Acquire pairs with `clear`.
    let claim = |entry: &&Holder| {
        entry.key.load(Relaxed) == 0 && entry.key.compare_exchange(0, key, Acquire, Relaxed).is_ok()
    };
    let indices = HOLDERS.buckets(hash, WIDTH).flatten();
    let Some(entry) = indices.map_while(|index| HOLDERS.get(index)).find(claim) else {
        subject.header.tallies.dropped_holders.fetch_add(1, Relaxed);
        return;
    };
    entry.stack.store(stack as u16, Relaxed);
    entry.reads.store(is_read.into(), Relaxed);
    // Pairs with the command's load.
    entry.thread.store(thread::id(), Release);
}

/// Any thread may release a lock. One that was taken before a `fork` has no entry in the child.
pub fn remove(subject: Subject) {
    let Some(entry) = own_entry(subject.key).or_else(|| entry_of_another(subject)) else {
        return;
    };
    let reads = (entry.reads).fetch_update(Relaxed, Relaxed, |reads| reads.checked_sub(1));
    if !reads.is_ok_and(|reads| reads > 1) {
        clear(entry);
    }
}

#[cold]
fn entry_of_another(subject: Subject) -> Option<&'static Holder> {
    /// The process that has sent the event. A forked child has to send its own.
    static SENT_BY: AtomicU32 = AtomicU32::new(0);

    let key = subject.key;
    // Once an entry has been dropped the table is huge, and every search of it might fail.
    let may_search = subject.header.tallies.dropped_holders.load(Relaxed) == 0;
    let mut all = HOLDERS.mapped().iter().take_while(|_| may_search);
    let entry = entries(key, key).next();
    let entry = entry.or_else(|| all.find(|entry| entry.key.load(Relaxed) == key))?;
    let process = super::memory::process_id();
    let sent_by = SENT_BY.swap(process, Relaxed);
    if sent_by != process {
        queue::send(subject.header, What::HandedOver);
    }
    Some(entry)
}

/// The lock has no holder, whatever has been recorded: it may have been overwritten with zeros.
pub fn forget(key: u64) {
    entries(key, key).for_each(clear);
}

fn clear(entry: &Holder) {
    let thread = entry.thread.swap(0, Relaxed);
    if thread != 0 {
        entry.key.store(0, Release);
    }
}
