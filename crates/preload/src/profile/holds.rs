//! The locks that a thread holds, and where and when it took each.
//!
//! Timing a hold costs as much as a short critical section. So a thread that often holds a lock
//! while others wait times only a sample, and notices its long holds by the command's ticks.

use super::layout::{Access, HOLDS, Hold, TICK};
use super::subject::Subject;
use mylib::hash::spread;
use std::sync::atomic::Ordering::Relaxed;

/// A thread times this many holds in each period of about a second, and after that one in `SAMPLE`.
const ALLOWANCE: u32 = 1024;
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
    subject.profile.ticks.0.load(Relaxed)
}

/// The weight for the thread's next hold.
#[inline(always)]
pub fn draw_weight(subject: Subject) -> u8 {
    let Some(table) = subject.table else { return 0 };
    let holds = &subject.profile.holds[table];
    if holds.timed.load(Relaxed) < ALLOWANCE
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

/// Charges a hold to the thread's allowance.
pub fn note_timed(subject: Subject) {
    let Some(table) = subject.table else { return };
    let (holds, period) = (
        &subject.profile.holds[table],
        tick(subject) / TICKS_PER_PERIOD,
    );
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

/// In a full list it takes another's place: that lock may have been released by another thread.
#[inline(always)]
pub fn add(subject: Subject, taken: Taken) {
    let Some(table) = subject.table else { return };
    let holds = &subject.profile.holds[table];
    let length = holds.length.load(Relaxed) as usize;
    let index = if length < HOLDS {
        length
    } else {
        spread(subject.key, HOLDS)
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
