//! What has to be done promptly while the program runs: keeping the clock, emptying the queue of
//! events, and noticing that threads have ended. A thread of its own does it, since a report can
//! take seconds.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::fence;

use mylib_records::event::{Call, Event, What};
use mylib_records::layout::{EVENTS, Profile, Thread};

/// With this many events unhandled, the queue is left to fill, which makes the program wait.
const MOST_UNHANDLED: usize = 1 << 19;
/// The threads' records that are looked at in a tick, on average.
const RECORDS_PER_TICK: usize = 512;
/// A process that has not filled its slot after this many ticks has died in the attempt.
const TICKS_TO_FILL_A_SLOT: u32 = 500;

#[derive(Default)]
pub struct Collector {
    events: Vec<Event>,
    /// The sum of the threads' lives so far, each from its first lock call, in nanoseconds.
    pub thread_time: u64,
    last_census: u64,
    /// For how many ticks the next slot has been claimed but not filled.
    delay: u32,
}

/// A wait that a thread is in.
#[derive(Clone, Copy, PartialEq)]
pub struct OpenWait {
    pub since: u64,
    pub call: Call,
    /// An index.
    pub site: Option<u32>,
}

/// The clock of the program's records, in nanoseconds.
pub fn now() -> u64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the pointer comes from a reference.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// The records that have ever had a thread.
pub fn records(profile: &Profile) -> &[Thread] {
    let (all, count) = (
        profile.threads.used(),
        profile.header.tallies.records.load(Relaxed),
    );
    &all[..all.len().min(count as usize)]
}

impl OpenWait {
    pub fn of(Thread { wait, .. }: &Thread) -> Option<Self> {
        // This load and the fence pair with the thread's `begin`.
        let since = wait.since.load(Acquire);
        let call = Call::decode(wait.call.each_ref().map(|word| word.load(Relaxed)));
        let site = wait.site.load(Relaxed).checked_sub(1);
        fence(Acquire);
        (since != 0 && wait.since.load(Relaxed) == since).then_some(Self { since, call, site })
    }

    /// The wait as if it ended `now`.
    pub fn span(&self, thread: &Thread, now: u64) -> Option<Event> {
        Some(Event {
            process_id: thread.process_id.load(Relaxed),
            thread: thread.id.load(Relaxed),
            what: What::Span {
                site: self.site?,
                start: self.since,
                length: now.saturating_sub(self.since),
            },
        })
    }
}

impl Collector {
    pub fn tick(&mut self, profile: &Profile) {
        let tick = profile.header.ticks.fetch_add(1, Relaxed) as usize;
        if tick.is_multiple_of(1 + records(profile).len() / RECORDS_PER_TICK) {
            self.count_threads(profile);
        }
        if self.events.len() < MOST_UNHANDLED {
            self.delay = if self.read_queue(profile, self.delay > TICKS_TO_FILL_A_SLOT) {
                0
            } else {
                self.delay + 1
            };
        }
    }

    /// The events so far. The last call does not wait for any that are half written.
    pub fn take_events(&mut self, profile: &Profile, is_last: bool) -> Vec<Event> {
        self.count_threads(profile);
        self.read_queue(profile, is_last);
        std::mem::take(&mut self.events)
    }

    /// Returns false if it has stopped at a slot that is not filled yet.
    fn read_queue(&mut self, profile: &Profile, may_skip: bool) -> bool {
        let queue = &profile.header.queue;
        let first = queue.read.load(Relaxed);
        let end = queue
            .claimed
            .load(Relaxed)
            .min(first.saturating_add(EVENTS as u64));
        for position in first..end {
            let slot = &queue.slots[position as usize % EVENTS];
            // Pairs with the store that ends the event.
            let is_filled = slot.sequence.load(Acquire) == position + 1;
            if !is_filled && !may_skip {
                return false;
            }
            let words = slot.words.each_ref().map(|word| word.load(Relaxed));
            match Event::decode(words).filter(|_| is_filled) {
                Some(event) => self.events.push(event),
                None => _ = profile.header.tallies.dropped_events.fetch_add(1, Relaxed),
            }
            // Pairs with the claim of the slot's next writer.
            queue.read.store(position + 1, Release);
        }
        true
    }

    fn count_threads(&mut self, profile: &Profile) {
        let now = now();
        let earlier = std::mem::replace(&mut self.last_census, now);
        let alive = records(profile).iter().filter(|it| it.is_alive()).count();
        self.thread_time += alive as u64 * if earlier == 0 { 0 } else { now - earlier };
        for thread in records(profile).iter().filter(|it| it.has_ended()) {
            if let Some(wait) = OpenWait::of(thread) {
                self.close(profile, thread, wait, now);
            }
        }
    }

    /// Counts the time of a wait in which a thread has died, and frees its record.
    fn close(&mut self, profile: &Profile, thread: &Thread, wait: OpenWait, now: u64) {
        if let Some(site) = wait
            .site
            .and_then(|it| profile.sites.used().get(it as usize))
        {
            site.total
                .fetch_add(now.saturating_sub(wait.since), Relaxed);
            site.longest
                .fetch_max(now.saturating_sub(wait.since), Relaxed);
        }
        self.events.extend(wait.span(thread, now));
        thread.wait.since.store(0, Relaxed);
    }
}
