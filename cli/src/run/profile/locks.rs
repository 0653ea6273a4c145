//! Gathering a profile's scattered counts, lock by lock.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering::Relaxed;

use super::layout::{Access, FRAMES, Profile, Site};

#[derive(Clone, Copy, Default)]
pub struct Waits {
    pub count: u64,
    /// Those that had not ended when the program did. The times leave them out.
    pub unfinished: u64,
    /// In nanoseconds.
    pub total: u64,
    pub longest: u64,
}

impl Waits {
    fn at(site: &Site) -> Self {
        let count = site.begun.load(Relaxed);
        Self {
            count,
            unfinished: count.saturating_sub(site.ended.load(Relaxed)),
            total: site.total.load(Relaxed),
            longest: site.longest.load(Relaxed),
        }
    }

    pub fn add(&mut self, other: Self) {
        self.count += other.count;
        self.unfinished += other.unfinished;
        self.total += other.total;
        self.longest = self.longest.max(other.longest);
    }

    /// Sorts the longest first.
    pub fn rank(&self) -> impl Ord + use<> {
        Reverse((self.total, self.count))
    }
}

/// The waits from one call stack.
pub struct Caller {
    pub access: Access,
    pub frames: [u64; FRAMES],
    pub waits: Waits,
}

/// A lock that somebody waited for.
#[derive(Default)]
pub struct Lock {
    pub key: u64,
    pub place: u64,
    pub process_id: u32,
    /// The executable's module number.
    pub program: u64,
    pub acquisitions: u64,
    pub waits: Waits,
    pub callers: Vec<Caller>,
}

pub struct Summary {
    /// The longest total wait first.
    pub contended: Vec<Lock>,
    /// These two cover the quiet locks too.
    pub locks: usize,
    pub acquisitions: u64,
}

pub fn summarise(profile: &Profile) -> Summary {
    let mut contended = BTreeMap::<u64, Lock>::new();
    for site in profile
        .sites
        .iter()
        .filter(|site| site.key.load(Relaxed) != 0)
    {
        let key = site.key.load(Relaxed);
        let packed = site.access_and_program.load(Relaxed);
        let lock = contended.entry(key).or_insert_with(|| Lock {
            key,
            place: site.lock.load(Relaxed),
            process_id: site.process_id.load(Relaxed),
            program: (packed >> 8).into(),
            ..Lock::default()
        });
        let mut accesses = [Access::Read, Access::Write, Access::Spin].into_iter();
        let caller = Caller {
            access: accesses
                .find(|&access| access as u8 == packed as u8)
                .unwrap_or(Access::Mutex),
            frames: site.frames.each_ref().map(|frame| frame.load(Relaxed)),
            waits: Waits::at(site),
        };
        lock.waits.add(caller.waits);
        lock.callers.push(caller);
    }

    let mut keys: BTreeSet<u64> = contended.keys().copied().collect();
    let mut acquisitions = profile.dropped_acquisitions.load(Relaxed);
    let used = profile
        .claims
        .iter()
        .rposition(|claim| claim.has_been_used.load(Relaxed))
        .map_or(0, |last| last + 1);
    let counts = profile.threads[..used]
        .iter()
        .flatten()
        .chain(&profile.totals);
    for count in counts.filter(|count| count.key.load(Relaxed) != 0) {
        let (key, number) = (count.key.load(Relaxed), count.acquisitions.load(Relaxed));
        keys.insert(key);
        acquisitions += number;
        contended
            .entry(key)
            .and_modify(|lock| lock.acquisitions += number);
    }

    let mut contended: Vec<_> = contended.into_values().collect();
    // A wait that never ended may be a deadlock, which matters more than any delay.
    contended.sort_by_key(|lock| (lock.waits.unfinished == 0, lock.waits.rank()));
    Summary {
        contended,
        locks: keys.len(),
        acquisitions,
    }
}
