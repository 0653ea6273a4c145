//! Gathering a profile's scattered counts, lock by lock.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::layout::{Access, Profile, Role, Site};

/// Waits, or the parts of holds during which others waited.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub struct Times {
    pub count: u64,
    /// Those that have not ended. The times leave them out.
    pub unfinished: u64,
    pub total_ns: u64,
    pub longest_ns: u64,
}

impl Times {
    fn at(site: &Site) -> Self {
        let count = site.begun.load(Relaxed);
        Self {
            count,
            unfinished: count.saturating_sub(site.ended.load(Relaxed)),
            total_ns: site.total.load(Relaxed),
            longest_ns: site.longest.load(Relaxed),
        }
    }

    pub fn add(&mut self, other: Self) {
        self.count += other.count;
        self.unfinished += other.unfinished;
        self.total_ns += other.total_ns;
        self.longest_ns = self.longest_ns.max(other.longest_ns);
    }

    /// Sorts the longest first.
    pub fn rank(&self) -> impl Ord + use<> {
        Reverse((self.total_ns, self.count))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Call {
    pub role: Role,
    pub access: Access,
    pub stack: u32,
}

/// A lock that somebody waited for.
#[derive(Default)]
pub struct Lock {
    pub key: u64,
    pub place: u64,
    /// The stack that initialised it.
    pub origin: u32,
    pub process_id: u32,
    /// The executable's module number.
    pub program: u64,
    pub acquisitions: u64,
    pub waits: Times,
    pub calls: Vec<(Call, Times)>,
    /// The stacks that took it, of the threads that hold it now.
    pub holders: Vec<u32>,
}

pub struct Summary {
    /// The longest total wait first.
    pub contended: Vec<Lock>,
    /// These two cover the quiet locks too.
    pub locks: usize,
    pub acquisitions: u64,
}

pub fn summarise(profile: &Profile) -> Summary {
    let used = (profile.claims.iter())
        .rposition(|claim| claim.has_been_used.load(Relaxed))
        .map_or(0, |last| last + 1);
    let mut counts = HashMap::<u64, u64>::new();
    for count in profile.threads[..used]
        .iter()
        .flatten()
        .chain(&profile.totals)
    {
        if let key @ 1.. = count.key.load(Relaxed) {
            *counts.entry(key).or_default() += count.acquisitions.load(Relaxed);
        }
    }
    let mut holders = HashMap::<u64, Vec<u32>>::new();
    for holds in &profile.holds[..used] {
        for hold in holds
            .entries
            .iter()
            .take(holds.length.load(Relaxed) as usize)
        {
            holders
                .entry(hold.key.load(Relaxed))
                .or_default()
                .push(hold.stack.load(Relaxed));
        }
    }
    let acquisitions = counts.values().sum::<u64>() + profile.dropped_acquisitions.load(Relaxed);
    let mut contended = contended(profile);
    // Counts go by address, so of the locks that have had one address the first here gets them all.
    for lock in &mut contended {
        lock.acquisitions = std::mem::take(counts.entry(lock.key).or_default());
        if lock.waits.unfinished != 0 {
            lock.holders = holders.remove(&lock.key).unwrap_or_default();
        }
    }
    Summary {
        contended,
        locks: counts.len(),
        acquisitions,
    }
}

fn contended(profile: &Profile) -> Vec<Lock> {
    let mut locks = BTreeMap::<_, Lock>::new();
    for site in &profile.sites {
        // Pairs with the store that ends the entry's description.
        let key @ 1.. = site.key.load(Acquire) else {
            continue;
        };
        let origin = site.origin.load(Relaxed);
        let lock = locks.entry((key, origin)).or_insert_with(|| Lock {
            key,
            origin,
            place: site.lock.load(Relaxed),
            process_id: site.process_id.load(Relaxed),
            program: site.program.load(Relaxed).into(),
            ..Lock::default()
        });
        let mut holds = [Role::Take, Role::Release].into_iter();
        let call = Call {
            role: holds
                .find(|&role| role as u8 == site.role.load(Relaxed))
                .unwrap_or(Role::Wait),
            access: Access::from_number(site.access.load(Relaxed)),
            stack: site.stack.load(Relaxed),
        };
        let times = Times::at(site);
        if call.role == Role::Wait {
            lock.waits.add(times);
        }
        lock.calls.push((call, times));
    }
    let mut locks: Vec<_> = locks
        .into_values()
        .filter(|lock| lock.waits.count != 0)
        .collect();
    locks.sort_by_key(|lock| lock.waits.rank());
    locks
}
