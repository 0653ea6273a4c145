//! The locks that a thread holds, and where and when it took each.
//!
//! Timing a hold costs as much as a short critical section. So a thread that often holds a lock
//! while others wait times only a sample, and notices its long holds by the command's ticks.

use super::layout::{Access, HOLDS, Hold, Holds, TICK, Thread};
use super::subject::Subject;
use std::sync::atomic::Ordering::Relaxed;

/// A thread times this many holds in each period of about a second, and after that one in `SAMPLE`.
const FULLY_TIMED: u32 = 1024;
const TICKS_PER_PERIOD: u32 = 512;
const SAMPLE: u8 = 64;

#[derive(Clone, Copy)]
pub struct Taken {
    pub access: Access,
    pub stack: u32,
    /// When, if the lock had waiters then and the hold is timed, or else 0.
    pub since: u64,
    pub tick: u32,
    /// How many short holds this one stands for. With 0 it is not timed.
    pub weight: u8,
}

impl Taken {
    /// How long the hold has lasted at least, in nanoseconds, if the ticks can tell.
    #[inline(always)]
    pub fn long_time(&self, subject: Subject) -> Option<u64> {
        let whole_ticks = tick(subject).wrapping_sub(self.tick).saturating_sub(1);
        (whole_ticks != 0).then(|| u64::from(whole_ticks) * TICK.as_nanos() as u64)
    }
}

#[inline(always)]
pub fn tick(subject: Subject) -> u32 {
    subject.header.ticks.load(Relaxed)
}

/// The weight for the thread's next hold.
#[inline(always)]
pub fn draw_weight(subject: Subject) -> u8 {
    let Some(Thread { holds, .. }) = subject.record() else {
        return 0;
    };
    if holds.timed.load(Relaxed) < FULLY_TIMED
        || holds.period.load(Relaxed) != tick(subject) / TICKS_PER_PERIOD
    {
        return 1;
    }
    // Every 64th could keep in step with the program's loop. This generator's high bits do not.
    let random = holds
        .random
        .load(Relaxed)
        .wrapping_mul(69069)
        .wrapping_add(1);
    holds.random.store(random, Relaxed);
    u8::from(random <= u32::MAX / u32::from(SAMPLE)) * SAMPLE
}

/// Counts a timed hold towards [`FULLY_TIMED`].
pub fn note_timed(subject: Subject) {
    let Some(Thread { holds, .. }) = subject.record() else {
        return;
    };
    let period = tick(subject) / TICKS_PER_PERIOD;
    let is_same = holds.period.load(Relaxed) == period;
    holds
        .timed
        .store(u32::from(is_same) * holds.timed.load(Relaxed) + 1, Relaxed);
    holds.period.store(period, Relaxed);
}

#[inline(always)]
fn read(hold: &Hold) -> Taken {
    Taken {
        access: Access::from_number(hold.access.load(Relaxed)),
        stack: hold.stack.load(Relaxed),
        since: hold.since.load(Relaxed),
        tick: hold.tick.load(Relaxed),
        weight: hold.weight.load(Relaxed),
    }
}

#[inline(always)]
fn write(hold: &Hold, key: u64, taken: Taken) {
    hold.key.store(key, Relaxed);
    hold.access.store(taken.access as u8, Relaxed);
    hold.stack.store(taken.stack, Relaxed);
    hold.since.store(taken.since, Relaxed);
    hold.tick.store(taken.tick, Relaxed);
    hold.weight.store(taken.weight, Relaxed);
}

#[inline(always)]
fn entries(holds: &Holds) -> &[Hold] {
    &holds.entries[..HOLDS.min(holds.length.load(Relaxed) as usize)]
}

/// Takes `count` entries out from `start` on, and keeps the order of the rest.
#[inline(never)]
fn close_gap(holds: &Holds, start: usize, count: usize) {
    let entries = entries(holds);
    for (to, from) in entries.iter().zip(entries.iter().skip(count)).skip(start) {
        write(to, from.key.load(Relaxed), read(from));
    }
    let length = entries.len().saturating_sub(count);
    holds.length.store(length as u32, Relaxed);
}

/// A full list forgets its older half: those locks may have been released by other threads.
#[inline(always)]
pub fn add(subject: Subject, taken: Taken) {
    let Some(Thread { holds, .. }) = subject.record() else {
        return;
    };
    if entries(holds).len() == HOLDS {
        close_gap(holds, 0, HOLDS / 2);
    }
    let length = entries(holds).len() % HOLDS;
    write(&holds.entries[length], subject.key, taken);
    holds.length.store(length as u32 + 1, Relaxed);
}

#[inline(always)]
pub fn remove(subject: Subject) -> Option<Taken> {
    let holds = &subject.record()?.holds;
    let entries = entries(holds);
    let index = (entries.iter()).rposition(|hold| hold.key.load(Relaxed) == subject.key)?;
    let taken = read(&entries[index]);
    match index + 1 == entries.len() {
        true => holds.length.store(index as u32, Relaxed),
        false => close_gap(holds, index, 1),
    }
    Some(taken)
}

/// The keys of the locks, and how each was taken.
pub fn latest_first(subject: Subject) -> impl Iterator<Item = (u64, Taken)> {
    let entries = subject
        .record()
        .map_or(&[][..], |record| entries(&record.holds));
    (entries.iter().rev()).map(|hold| (hold.key.load(Relaxed), read(hold)))
}

pub fn drop_latest_while(subject: Subject, is_stale: impl Fn(u64) -> bool) {
    let Some(Thread { holds, .. }) = subject.record() else {
        return;
    };
    let last = (entries(holds).iter()).rposition(|hold| !is_stale(hold.key.load(Relaxed)));
    let length = last.map_or(0, |index| index + 1);
    holds.length.store(length as u32, Relaxed);
}
