//! What a profile says, in any format: the locks in groups, each with its waiters and holders.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use mylib_names::{Frame, member};
use mylib_records::layout::{ADDRESS_BITS, Access, Role};
use serde::Serialize;

use super::locks::{self, Call, Lock};
use super::tally::{Tally, Times};
use crate::run::watch::Stacks;

/// Two locks in one variable are more likely two fields than an array.
const SMALLEST_ARRAY: usize = 3;

#[derive(Serialize)]
pub struct Report {
    /// False for one that is made while the command runs.
    pub is_final: bool,
    pub elapsed_ns: u64,
    /// Those that have used a lock, and the sum of their lives since they first did.
    pub threads: u64,
    pub thread_time_ns: u64,
    /// The part of that in which they waited for locks, and the same as a fraction.
    pub lock_wait_ns: u64,
    pub lock_wait_share: f64,
    /// Whose locks they were.
    pub measured: String,
    pub acquisitions: u64,
    pub locks: usize,
    pub locks_with_waiters: usize,
    /// The longest total wait first.
    pub groups: Vec<Group>,
    /// Likewise for conditions, barriers and semaphores.
    pub other_waits: Vec<Group>,
    /// For a report that is not final, one on the time since the last.
    pub interval: Option<Box<Report>>,
    /// What has not been seen, in sentences.
    pub gaps: Vec<String>,
    pub dropped_waits: u64,
    pub dropped_acquisitions: u64,
    pub dropped_processes: u64,
}

/// Locks of one process that were made at one place, and have had waiters.
#[derive(Serialize)]
pub struct Group {
    pub kind: &'static str,
    pub name: Option<String>,
    pub locks: usize,
    /// Of the one with the longest total wait.
    pub address: String,
    pub program: String,
    pub pid: u32,
    pub initialised_at: Vec<Frame>,
    pub acquisitions: u64,
    pub waits: Times,
    pub waiters: Vec<Site>,
    pub holders: Vec<Site>,
    /// Where the threads took it that unfinished waits are waiting for.
    pub still_held_from: Vec<Vec<Frame>>,
}

#[derive(Serialize)]
pub struct Site {
    /// For an rwlock, `read` or `write`.
    pub access: Option<&'static str>,
    /// Whether the stack is that of the unlock.
    pub is_release: bool,
    #[serde(flatten)]
    pub times: Times,
    pub stack: Vec<Frame>,
}

/// How many frames tell places apart.
#[derive(Clone, Copy)]
pub struct Depths {
    pub of_origins: usize,
    pub of_sites: usize,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Identity {
    process: u64,
    kind: &'static str,
    /// Its name, and its place, since two statics may have one name.
    variable: Option<String>,
    start: Option<u64>,
    origin: Vec<Frame>,
    /// For a lock with neither, such as a `std::mutex` on the heap: where it was waited for most.
    busiest_site: Vec<Frame>,
}

impl Report {
    pub fn new(
        stacks: &Stacks,
        tally: &Tally,
        depths: Depths,
        is_final: bool,
        measured: &str,
    ) -> Self {
        let tallies = &stacks.profile.header.tallies;
        let summary = locks::summarise(stacks.profile, tally);
        let [lock_wait_ns, other_wait_ns] = [&summary.contended, &summary.others].map(|locks| {
            locks
                .iter()
                .fold(0, |sum, lock| lock.waits.total_ns.saturating_add(sum))
        });
        // The threads' lives are sampled, and their waits are not.
        let thread_time_ns = (tally.thread_time).max(lock_wait_ns.saturating_add(other_wait_ns));
        Self {
            is_final,
            elapsed_ns: tally.elapsed.as_nanos() as u64,
            threads: tally.threads,
            thread_time_ns,
            lock_wait_ns,
            lock_wait_share: lock_wait_ns as f64 / thread_time_ns.max(1) as f64,
            measured: measured.into(),
            acquisitions: summary.acquisitions,
            locks: summary.locks.max(summary.contended.len()),
            locks_with_waiters: summary.contended.len(),
            groups: in_groups(&summary.contended, stacks, depths),
            other_waits: in_groups(&summary.others, stacks, depths),
            interval: None,
            gaps: Vec::new(),
            dropped_waits: tallies.dropped_waits.load(Relaxed),
            dropped_acquisitions: tallies.dropped_acquisitions.load(Relaxed),
            dropped_processes: (tallies.processes.load(Relaxed)).saturating_sub(u16::MAX.into()),
        }
    }
}

fn in_groups(locks: &[Lock], stacks: &Stacks, depths: Depths) -> Vec<Group> {
    let mut alike = BTreeMap::<_, Vec<&Lock>>::new();
    for lock in locks {
        let identity = Identity::of(lock, stacks, depths.of_origins);
        alike.entry(identity).or_default().push(lock);
    }
    let mut groups = Vec::new();
    for (identity, locks) in &alike {
        let are_fields = identity.variable.is_some()
            && identity.origin.is_empty()
            && locks.len() < SMALLEST_ARRAY;
        let parts = locks.chunks(if are_fields { 1 } else { locks.len() });
        groups.extend(parts.map(|locks| Group::new(identity, locks, stacks, depths.of_sites)));
    }
    groups.sort_by_key(|group| group.waits.rank());
    groups
}

pub fn kind_of(access: Access) -> &'static str {
    match access {
        Access::Mutex => "mutex",
        Access::Read | Access::Write => "rwlock",
        Access::Spin => "spinlock",
        Access::Condition => "condition",
        Access::Barrier => "barrier",
        Access::Semaphore => "semaphore",
    }
}

impl Identity {
    fn of(lock: &Lock, stacks: &Stacks, depth: usize) -> Self {
        let (variable, offset) = stacks.variable(lock.place).unzip();
        let origin = stacks.frames(lock.origin, depth);
        let waits = lock
            .calls
            .iter()
            .filter(|(call, _)| call.role == Role::Wait);
        let busiest = waits.min_by_key(|(_, times)| times.rank());
        let busiest = busiest.filter(|_| lock.place == 0 && origin.is_empty());
        Self {
            process: lock.key >> ADDRESS_BITS,
            kind: kind_of(lock.calls[0].0.access),
            // A static of a stripped program is known by its address alone.
            variable: variable.or_else(|| {
                let (module, offset) =
                    (lock.place >> ADDRESS_BITS, lock.place % (1 << ADDRESS_BITS));
                (module != 0 && origin.is_empty())
                    .then(|| format!("{}+{offset:#x}", stacks.module_name(module)))
            }),
            start: offset.map(|offset| lock.place - offset),
            origin,
            busiest_site: busiest.map_or(Vec::new(), |(call, _)| stacks.frames(call.stack, depth)),
        }
    }
}

impl Group {
    fn new(identity: &Identity, locks: &[&Lock], stacks: &Stacks, depth: usize) -> Self {
        let first = locks[0];
        let own_name = stacks.variable(first.place).filter(|_| locks.len() == 1);
        let made_by = identity.origin.first().map(|frame| format!("from {frame}"));
        let mut waits = Times::default();
        let mut calls = BTreeMap::<Call, Times>::new();
        for lock in locks {
            waits.add(lock.waits);
            (lock.calls.iter())
                .for_each(|&(call, times)| calls.entry(call).or_default().add(times));
        }
        let holders = locks.iter().flat_map(|lock| &lock.holders);
        let mut still_held_from: Vec<_> =
            holders.map(|&stack| stacks.frames(stack, depth)).collect();
        still_held_from.sort();
        still_held_from.dedup();
        Self {
            kind: identity.kind,
            name: own_name
                .as_ref()
                .map(member)
                .or(identity.variable.clone())
                .or(made_by),
            locks: locks.len(),
            address: format!("{:#x}", first.key % (1 << ADDRESS_BITS)),
            program: stacks.module_name(first.program),
            pid: first.process_id,
            initialised_at: identity.origin.clone(),
            acquisitions: locks.iter().map(|lock| lock.acquisitions).sum(),
            waits,
            waiters: sites(&calls, &[Role::Wait], stacks, depth),
            holders: sites(&calls, &[Role::Take, Role::Release], stacks, depth),
            still_held_from,
        }
    }

    /// As in `mutex table_lock` or `63 mutexes from new_table (table.c:12)`.
    pub fn title(&self) -> String {
        let what = match (self.locks, self.kind) {
            (1, kind) => kind.into(),
            (count, "mutex") => format!("{count} mutexes"),
            (count, kind) => format!("{count} {kind}s"),
        };
        match &self.name {
            Some(name) => format!("{what} {name}"),
            None if self.locks > 1 => format!("{what} of unknown origin, grouped by call site"),
            None => what,
        }
    }
}

/// The calls in those `roles`, merged where their first `depth` frames agree.
fn sites(
    calls: &BTreeMap<Call, Times>,
    roles: &[Role],
    stacks: &Stacks,
    depth: usize,
) -> Vec<Site> {
    let mut merged = BTreeMap::<_, Times>::new();
    for (call, &times) in calls.iter().filter(|(call, _)| roles.contains(&call.role)) {
        let key = (call.role, call.access, stacks.frames(call.stack, depth));
        merged.entry(key).or_default().add(times);
    }
    let site = |((role, access, stack), times)| Site {
        access: match access {
            Access::Read => Some("read"),
            Access::Write => Some("write"),
            _ => None,
        },
        is_release: role == Role::Release,
        times,
        stack,
    };
    let mut sites: Vec<_> = merged.into_iter().map(site).collect();
    sites.sort_by_key(|site| site.times.rank());
    sites
}
