//! What each thread holds and waits for, and the words in which a finding says so.

use super::holds::{self, Access};
use super::ledger::{Ledger, Role, Use};
use super::pages::Pages;
use super::process::Thread;
use crate::sys;
use std::fmt;

/// Knows the program's names, and where findings go.
pub trait Narrator {
    /// Names the lock at this address.
    fn lock(&self, lock: usize, out: &mut fmt::Formatter) -> fmt::Result;
    /// Ends a line with the call site that has this number.
    fn site(&self, site: u32, out: &mut fmt::Formatter) -> fmt::Result;
    /// Passes on one finding.
    fn tell(&self, finding: fmt::Arguments);
}

/// The lock, the way in which it was asked for, and the call site.
pub struct Told<'a>(pub Use, pub &'a dyn Narrator);

impl fmt::Display for Told<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self(call, narrator) = self;
        narrator.lock(call.lock, out)?;
        match call.access {
            Access::Read => write!(out, " to read")?,
            Access::Write => write!(out, " to write")?,
            _ => {}
        }
        narrator.site(call.site, out)
    }
}

fn mine() -> Ledger {
    Ledger::of(Thread::current().key())
}

fn forget_taking(ledger: &mut Ledger, lock: usize) {
    ledger.remove(|record| matches!(record.role, Role::Took(call) if call.lock == lock));
}

pub fn took(call: Use) {
    holds::taken(call.lock, call.access);
    let mut mine = mine();
    forget_taking(&mut mine, call.lock);
    mine.add(Role::Took(call));
}

pub fn releases(lock: usize) {
    holds::released_unjudged(lock);
    still_holds(lock);
}

/// The lock's records have the last word, since another thread may have released it.
pub fn still_holds(lock: usize) -> bool {
    let is_held = holds::is_mine(lock);
    if !is_held {
        forget_taking(&mut mine(), lock);
    }
    is_held
}

/// The calling thread's latest calls on locks that it may still hold.
pub fn latest_taken<const COUNT: usize>() -> [Option<Use>; COUNT] {
    let mut latest = [None; COUNT];
    for (index, record) in mine().records().enumerate() {
        if let Role::Took(call) = record.role {
            latest[index % COUNT] = Some(call);
        }
    }
    latest
}

/// The call with which `thread` took `lock`.
pub fn taking(thread: Thread, lock: usize) -> Option<Use> {
    Ledger::of(thread.key())
        .records()
        .find_map(|record| match record.role {
            Role::Took(call) if call.lock == lock => Some(call),
            _ => None,
        })
}

/// Records the calling thread as waiting for as long as `wait` runs. A writer is also noted at the
/// lock, where it may hold readers back.
pub fn while_waiting(call: Use, wait: impl FnOnce()) {
    let (me, role) = (Thread::current(), Role::Waits(call, sys::now()));
    let keys = [
        Some(me.key()),
        (call.access == Access::Write).then_some(call.lock),
    ];
    let ledgers = || keys.into_iter().flatten().map(Ledger::of);
    ledgers().for_each(|mut ledger| ledger.add(role));
    wait();
    ledgers()
        .for_each(|mut ledger| ledger.remove(|record| record.thread == me && record.role == role));
}

/// What `thread` waits for, and since when.
pub fn wait_of(thread: Thread) -> Option<(Use, u64)> {
    Ledger::of(thread.key())
        .records()
        .find_map(|record| match record.role {
            Role::Waits(call, since) => Some((call, since)),
            _ => None,
        })
}

/// The threads that have to move before `call` can return.
pub fn ahead_of(call: Use) -> Pages<Thread> {
    let mut threads = holds::keeping_out(call.lock, call.access);
    if call.yields_to_writers {
        let mut ledger = Ledger::of(call.lock);
        let writers = ledger
            .records()
            .filter(|record| matches!(record.role, Role::Waits(..)));
        writers.for_each(|record| threads.push(record.thread));
    }
    threads
}
