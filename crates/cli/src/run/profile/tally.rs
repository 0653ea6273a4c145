//! A copy of the profile's counts at one moment, or their growth between two.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::run::watch::Memory;
use crate::run::watch::collector::{self, OpenWait};

/// Waits, or the parts of holds during which others waited.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub struct Times {
    pub count: u64,
    /// Those that have not ended. They count up to the present, or to the end of their thread.
    pub unfinished: u64,
    pub total_ns: u64,
    pub longest_ns: u64,
}

#[derive(Default)]
pub struct Tally {
    pub elapsed: Duration,
    /// The threads that have used a lock, and the sum of their lives since then in nanoseconds.
    pub threads: u64,
    pub thread_time: u64,
    /// By key. Under 0 are those whose lock is unknown.
    pub acquisitions: HashMap<u64, u64>,
    /// By the index of the site.
    pub sites: Vec<Times>,
    /// For each site, the longest since the tally before.
    longest_lately: Vec<u64>,
    /// The threads that have ended.
    ended: u64,
}

impl Times {
    pub fn add(&mut self, other: Self) {
        self.count = self.count.saturating_add(other.count);
        self.unfinished = self.unfinished.saturating_add(other.unfinished);
        self.total_ns = self.total_ns.saturating_add(other.total_ns);
        self.longest_ns = self.longest_ns.max(other.longest_ns);
    }

    /// Sorts the longest first.
    pub fn rank(&self) -> impl Ord + use<> {
        Reverse((self.total_ns, self.count))
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0 && self.total_ns == 0
    }
}

impl Tally {
    /// `earlier` is the last one that was read, or else empty.
    pub fn read(memory: &Memory, elapsed: Duration, earlier: &Self) -> Self {
        let profile = memory.profile();
        let (records, tallies) = (collector::records(profile), &profile.header.tallies);
        // While we hold this, no wait of a thread that has died moves from its record to its site.
        let collector = memory.collector();
        let read = |site: &mylib_records::layout::Site| Times {
            count: site.begun.load(Relaxed),
            unfinished: site
                .begun
                .load(Relaxed)
                .saturating_sub(site.ended.load(Relaxed)),
            total_ns: site.total.load(Relaxed),
            longest_ns: site.longest.swap(0, Relaxed),
        };
        let mut sites: Vec<_> = profile.sites.used().iter().map(read).collect();
        let now = collector::now();
        for wait in records.iter().filter_map(OpenWait::of) {
            let length = now.saturating_sub(wait.since);
            if let Some(times) = wait.site.and_then(|index| sites.get_mut(index as usize)) {
                times.add(Times {
                    total_ns: length,
                    longest_ns: length,
                    ..Times::default()
                });
            }
        }
        let thread_time = collector.thread_time;
        drop(collector);
        let longest_lately = sites.iter().map(|times| times.longest_ns).collect();
        for (times, earlier) in sites.iter_mut().zip(&earlier.sites) {
            times.longest_ns = times.longest_ns.max(earlier.longest_ns);
        }

        let mut acquisitions = HashMap::from([(0, tallies.dropped_acquisitions.load(Relaxed))]);
        let own = (records.iter().flat_map(|record| &record.counts))
            .chain(profile.counts.used().iter().take(records.len()).flatten());
        for count in own
            .chain(profile.totals.used())
            .chain(profile.reserved.used())
        {
            if let key @ 1.. = count.key.load(Relaxed) {
                *acquisitions.entry(key).or_default() += count.acquisitions.load(Relaxed);
            }
        }
        let threads = tallies.threads.load(Relaxed);
        Self {
            elapsed,
            threads,
            thread_time,
            acquisitions,
            sites,
            longest_lately,
            ended: threads.saturating_sub(records.iter().filter(|it| it.is_alive()).count() as u64),
        }
    }

    /// What has happened since the tally before this one.
    pub fn since(&self, earlier: &Self) -> Self {
        let elapsed = self.elapsed.saturating_sub(earlier.elapsed);
        let growth = |(index, times): (usize, &Times)| {
            let before = earlier.sites.get(index).copied().unwrap_or_default();
            Times {
                count: times.count.saturating_sub(before.count),
                unfinished: times.unfinished,
                total_ns: times.total_ns.saturating_sub(before.total_ns),
                longest_ns: self.longest_lately[index].min(elapsed.as_nanos() as u64),
            }
        };
        let acquisitions = self.acquisitions.iter().map(|(&key, count)| {
            (
                key,
                count.saturating_sub(earlier.acquisitions.get(&key).copied().unwrap_or(0)),
            )
        });
        Self {
            elapsed,
            threads: self.threads.saturating_sub(earlier.ended),
            thread_time: self.thread_time - earlier.thread_time,
            acquisitions: acquisitions.filter(|&(_, count)| count != 0).collect(),
            sites: self.sites.iter().enumerate().map(growth).collect(),
            ..Self::default()
        }
    }
}
