//! The locks that a thread holds, and where it took each.

use super::layout::{Access, HOLDS, Hold};
use super::subject::Subject;
use super::table::home;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Clone, Copy)]
pub struct Taken {
    pub access: Access,
    pub stack: u32,
    /// When, if the lock had waiters then, or else 0.
    pub since: u64,
}

#[inline(always)]
fn read(hold: &Hold) -> Taken {
    Taken {
        access: Access::from_number(hold.access.load(Relaxed)),
        stack: hold.stack.load(Relaxed),
        since: hold.since.load(Relaxed),
    }
}

#[inline(always)]
fn write(hold: &Hold, key: u64, taken: Taken) {
    hold.key.store(key, Relaxed);
    hold.access.store(taken.access as u8, Relaxed);
    hold.stack.store(taken.stack, Relaxed);
    hold.since.store(taken.since, Relaxed);
}

/// In a full list it takes another's place: that lock may have been released by another thread.
#[inline(always)]
pub fn add(subject: Subject, taken: Taken) {
    let Some(table) = subject.table else { return };
    let holds = &subject.profile.holds[table];
    let length = holds.length.load(Relaxed) as usize;
    let index = if length < HOLDS {
        length
    } else {
        home(subject.key, HOLDS)
    };
    write(&holds.entries[index], subject.key, taken);
    holds.length.store(HOLDS.min(length + 1) as u32, Relaxed);
}

#[inline(always)]
pub fn remove(subject: Subject) -> Option<Taken> {
    let holds = &subject.profile.holds[subject.table?];
    let entries = holds.entries.get(..holds.length.load(Relaxed) as usize)?;
    let (last, earlier) = entries.split_last()?;
    let is_it = |hold: &&Hold| hold.key.load(Relaxed) == subject.key;
    let taken = if is_it(&last) {
        read(last)
    } else {
        let hold = earlier.iter().rfind(is_it)?;
        let taken = read(hold);
        write(hold, last.key.load(Relaxed), read(last));
        taken
    };
    holds.length.store(earlier.len() as u32, Relaxed);
    Some(taken)
}
