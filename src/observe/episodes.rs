//! Following the episodes of a barrier.
//!
//! An observed barrier admits nobody to the next episode until all of the last have left. So the
//! episodes recorded here are the real ones, even when more threads come than the count. And a
//! detector never takes a quick thread's next arrival for part of the episode that a slow thread is
//! leaving, which would hide the races between the two.

use super::holds::ONE_ID_EACH;
use super::ledger::{Ledger, Role};
use super::process::Thread;
use super::report::Site;
use std::fmt;

/// How many of the missing ids a notice lists.
const IDS_TO_LIST: usize = 8;

/// The barrier's records, once no thread is leaving it.
fn when_all_have_left(object: usize) -> Ledger {
    let mut ledger = Ledger::of(object);
    while ledger.find(|record| record.role == Role::Leaving).is_some() {
        ledger.wait_for_change();
    }
    ledger
}

/// Drops the records of an object of any kind, once no thread is leaving it.
#[inline(never)]
pub fn forget(object: usize) {
    when_all_have_left(object).remove(|_| true);
}

/// Records the caller. With `checks`, aborts if it is at odds with those who came before.
pub fn arrive(site: Site, threads: u32, id: Option<u32>, checks: bool) {
    let me = Thread::current();
    let mut ledger = when_all_have_left(site.object);
    let mut arrived = 1;
    for record in ledger.records() {
        let (peer, role) = (record.thread, record.role);
        match (role, id) {
            (Role::Arrived { threads: other, .. }, _) if checks && other != threads => site.abort(
                format_args!("{me} passes num_threads {threads}, but {peer} is waiting with num_threads {other}"),
                "Pass the same count in every thread of an episode",
            ),
            (Role::Arrived { id: other, .. }, Some(id)) if checks && other == Some(id) => site.abort(
                format_args!("{me} passes thread_id {id}, but {peer} is waiting with that id"),
                ONE_ID_EACH,
            ),
            (Role::Arrived { .. }, _) => arrived += 1,
            _ => {}
        }
    }
    ledger.add(Role::Arrived { threads, id });
    if arrived >= threads {
        complete(&mut ledger);
    }
}

pub fn leave(object: usize) {
    let me = Thread::current();
    let mut ledger = Ledger::of(object);
    // The episode is over, even if it had arrivals that were not recorded, from before a fork.
    complete(&mut ledger);
    ledger.remove(|record| record.thread == me);
    if ledger.find(|record| record.role == Role::Leaving).is_none() {
        ledger.announce_change();
    }
}

fn complete(ledger: &mut Ledger) {
    for record in ledger.records() {
        if let Role::Arrived { .. } = record.role {
            record.role = Role::Leaving;
        }
    }
}

/// Says who has come to the barrier at `object`, and, if they have ids, who has not.
pub fn describe(
    object: usize,
    threads: u32,
    has_ids: bool,
    out: &mut fmt::Formatter,
) -> fmt::Result {
    let mut ledger = Ledger::of(object);
    let arrived = ledger
        .records()
        .filter(|record| matches!(record.role, Role::Arrived { .. }))
        .count();
    if arrived == 0 {
        return write!(
            out,
            "all {threads} threads have arrived, so it may not be initialised"
        );
    }
    write!(out, "{arrived} of {threads} threads have arrived")?;
    if has_ids {
        let missing = (0..threads).filter(|&id| {
            let role = Role::Arrived {
                threads,
                id: Some(id),
            };
            ledger.find(|record| record.role == role).is_none()
        });
        for (index, id) in missing.take(IDS_TO_LIST + 1).enumerate() {
            match index {
                0 => write!(out, "; missing: thread_id {id}")?,
                IDS_TO_LIST => write!(out, " and more")?,
                _ => write!(out, ", {id}")?,
            }
        }
    }
    Ok(())
}
