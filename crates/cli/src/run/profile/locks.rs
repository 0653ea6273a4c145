//! Gathering a profile's scattered counts, lock by lock.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use mylib_records::layout::{Access, Profile, Role};

use super::tally::{Tally, Times};
use crate::run::watch::collector;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Call {
    pub role: Role,
    pub access: Access,
    pub stack: u32,
}

/// A lock, or another object, that somebody waited for.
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
    /// Likewise the conditions, barriers and semaphores.
    pub others: Vec<Lock>,
    /// These two cover the quiet locks too.
    pub locks: usize,
    pub acquisitions: u64,
}

pub fn summarise(profile: &Profile, tally: &Tally) -> Summary {
    let mut counts = tally.acquisitions.clone();
    let acquisitions = counts.values().sum();
    counts.remove(&0);
    let mut holders = HashMap::<u64, Vec<u32>>::new();
    for holds in collector::records(profile)
        .iter()
        .map(|record| &record.holds)
    {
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
    let (mut contended, others): (Vec<_>, _) =
        (waited_for(profile, tally).into_iter()).partition(|lock| lock.calls[0].0.access.is_lock());
    // Counts go by address, so of the locks that have had one address the first here gets them all.
    for lock in &mut contended {
        lock.acquisitions = std::mem::take(counts.entry(lock.key).or_default());
        if lock.waits.unfinished != 0 {
            lock.holders = holders.remove(&lock.key).unwrap_or_default();
        }
    }
    Summary {
        contended,
        others,
        locks: counts.len(),
        acquisitions,
    }
}

fn waited_for(profile: &Profile, tally: &Tally) -> Vec<Lock> {
    let mut locks = BTreeMap::<_, Lock>::new();
    for (site, &times) in profile.sites.used().iter().zip(&tally.sites) {
        // Pairs with the store that ends the entry's description.
        let key @ 1.. = site.key.load(Acquire) else {
            continue;
        };
        let origin = site.origin.load(Relaxed);
        let access = Access::from_number(site.access.load(Relaxed));
        // An address may be a lock's at one time, and a condition's at another.
        let kind = (!access.is_lock()).then_some(access);
        if times.is_empty() {
            continue;
        }
        let lock = locks.entry((key, origin, kind)).or_insert_with(|| Lock {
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
            access,
            stack: site.stack.load(Relaxed),
        };
        if call.role == Role::Wait {
            lock.waits.add(times);
        }
        lock.calls.push((call, times));
    }
    let mut locks: Vec<_> = locks
        .into_values()
        .filter(|lock| !lock.waits.is_empty())
        .collect();
    locks.sort_by_key(|lock| lock.waits.rank());
    locks
}
