//! What a waiter does before it sleeps.
//!
//! It spins while the threads fit the cores, and yields when they do not. Neither is known for
//! sure, so it also learns: a thread leaves out what has been failing (`habits`), and a process
//! whose yields come back late stops yielding (`yields`).

use super::habits::habits;
use super::{ANYONE, Waiting, yields};
use crate::sys::atomic::AtomicU32;
use crate::sys::{self, Deadline};

use std::time::Duration;

/// The longest spin, in nanoseconds. Waking an idle core takes about 20 µs. A shorter spin would
/// miss a peer that is being woken, and two threads would go on putting each other to sleep.
const SPIN: u64 = 40_000;
/// A spin that is worth it even when longer ones fail: a few cache-line transfers.
const BRIEF_SPIN: u64 = 1_000;
/// Looks between readings of the clock, which costs as much as a pause or two.
const LOOKS_PER_READING: u32 = 16;
/// Some obstacles take milliseconds of spinning to clear: the kernel, or a hypervisor, has put the
/// two threads on one core, and leaves them there for as long as they take turns to sleep. So from
/// this many marks on its record, a spin doubles in length as it halves in frequency. The waste
/// stays near a microsecond for each wait.
const MARKS_BEFORE_LONG_SPINS: u16 = 7;
/// The longest spin is 5 ms, in one wait out of 4096.
const MOST_MARKS_FOR_SPINS: u16 = 14;
/// Yields and back-offs that keep failing are tried in one wait out of 64.
const MOST_MARKS: u16 = 8;

/// One sleep can start a long run of them, so threads that have been meeting awake ride out a
/// peer's hiccup by yielding. Each such wait earns this many nanoseconds for each thread in it, a
/// small part of what it saved, up to a limit of about a time slice.
const CREDIT_PER_THREAD: u64 = 500;
const MOST_CREDIT: u64 = 3_000_000;

/// The most yields in one wait, apart from credit. It bounds the CPU time of a wait that turns out long.
const MOST_YIELDS: u32 = 24;
/// A queue passes the core round until the right thread has it. With more waiters per core than
/// this, waking that thread directly is quicker.
const YIELDING_QUEUE_PER_CORE: u32 = 8;

/// A thread is in a convoy when it has had to yield for this many turns in a row.
const CONVOY: u8 = 3;
/// It then stays out of the queue for this many rounds of its core. After one it is back too soon.
const YIELDS_TO_LEAVE_CONVOY: u32 = 4;

/// The first and the longest pause between tries at a lock that anyone may take, in nanoseconds.
const FIRST_PAUSE: u64 = 100;
const LONGEST_PAUSE: u64 = 8_000;
/// A thread that collides again within this many nanoseconds is fighting over a hot lock. Then the
/// lock is fastest when its cache line stays with one thread for many sections.
const HOT: u64 = 2_000;

/// Who else is involved in a wait, as far as the algorithm knows.
#[derive(Clone, Copy)]
pub enum Crowd {
    /// This many threads, the waiter included, all have to run, in any order.
    Group(u32),
    /// This many threads have to run first, one after another.
    Queue(u32),
}

impl Crowd {
    /// For a waiter that only knows of the thread it is waiting for.
    pub const UNKNOWN: Self = Self::Queue(1);

    fn threads(self) -> u32 {
        match self {
            Self::Group(threads) => threads,
            Self::Queue(ahead) => ahead.saturating_add(1),
        }
    }

    fn is_worth_yielding_to(self) -> bool {
        match self {
            Self::Group(_) => true,
            Self::Queue(ahead) => ahead <= YIELDING_QUEUE_PER_CORE * sys::cores(),
        }
    }
}

/// Waits awake for as long as that is likely to beat sleeping. Returns whether `done` came true.
#[inline]
pub fn linger(crowd: Crowd, deadline: Option<&Deadline>, mut done: impl FnMut() -> bool) -> bool {
    if let Some(outcome) = without_policy(&mut done) {
        return outcome;
    }
    let habits = habits();
    let has_time = || !deadline.is_some_and(Deadline::has_passed);
    let threads = crowd.threads();
    let has_spun = threads <= sys::cores() && {
        let long_spin = |marks: u16| {
            spin(
                SPIN << marks.saturating_sub(MARKS_BEFORE_LONG_SPINS),
                &mut done,
                has_time,
            )
        };
        let outcome = habits.spins.attempt(MOST_MARKS_FOR_SPINS, long_spin);
        outcome.unwrap_or_else(|| spin(BRIEF_SPIN, &mut done, has_time))
    };
    let pass_core =
        |_| yields::yield_until(threads, MOST_YIELDS, habits.credit.get(), has_time, done);
    if has_spun {
        habits.turns_by_yielding.set(0);
    } else if !(crowd.is_worth_yielding_to()
        && yields::are_allowed()
        && habits.yields.attempt(MOST_MARKS, pass_core) == Some(true))
    {
        habits.credit.set(0);
        return false;
    } else if let Crowd::Queue(_) = crowd {
        habits
            .turns_by_yielding
            .set(habits.turns_by_yielding.get().saturating_add(1));
    }
    habits
        .credit
        .set(MOST_CREDIT.min(habits.credit.get() + CREDIT_PER_THREAD * u64::from(threads)));
    true
}

/// For a lock that serves in order to call after each release.
///
/// When threads outnumber cores, such a lock forms a convoy: each thread joins the queue again
/// before it loses its core, so every handover waits for the scheduler. A thread that finds itself
/// in one gives up its core here instead, outside the queue, which then drains.
#[inline(always)]
pub fn step_aside() {
    if sys::WAITING == Waiting::Adaptive && habits().turns_by_yielding.get() >= CONVOY {
        leave_convoy();
    }
}

#[cold]
#[inline(never)]
fn leave_convoy() {
    habits().turns_by_yielding.set(CONVOY - 1);
    yields::yield_to_workers(YIELDS_TO_LEAVE_CONVOY);
}

/// What a successful try says about a hot lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contest {
    /// If first tries succeed, the lock is mostly free and its users gain by running side by side.
    Exclusive,
    /// Nothing: readers succeed even while they do little but pass the cache line back and forth.
    Shared,
}

/// Like [`linger`], for a lock that goes to whoever asks at the right moment. Each try takes the
/// cache line from the owner, so the tries are ever further apart.
#[inline]
pub fn back_off(contest: Contest, mut done: impl FnMut() -> bool) -> bool {
    if let Some(outcome) = without_policy(&mut done) {
        return outcome;
    }
    if sys::cores() == 1 {
        return false;
    }
    let habits = habits();
    let mut retry_for = |time| {
        let start = sys::now();
        let is_hot = start - habits.backed_off_at.get() < HOT;
        let mut pause = if is_hot {
            habits.pause.get().max(FIRST_PAUSE)
        } else {
            FIRST_PAUSE
        };
        let mut now = start;
        let mut has_failed = false;
        loop {
            pause = pause.min(LONGEST_PAUSE);
            let next_try = now + pause;
            while now < next_try {
                sys::pause();
                now = sys::now();
            }
            if done() {
                habits.backed_off_at.set(now);
                let has_room = contest == Contest::Exclusive && !has_failed;
                habits
                    .pause
                    .set(if has_room { pause / 2 } else { pause * 2 });
                return true;
            }
            if now - start >= time {
                return false;
            }
            pause *= 2;
            has_failed = true;
        }
    };
    let outcome = habits.back_offs.attempt(MOST_MARKS, |_| retry_for(SPIN));
    outcome.unwrap_or_else(|| retry_for(BRIEF_SPIN))
}

/// Gives a running thread time to finish a few instructions. Returns whether `done` came true.
#[inline]
pub fn spin_briefly(mut done: impl FnMut() -> bool) -> bool {
    done()
        || (sys::WAITING == Waiting::Adaptive
            && sys::cores() > 1
            && spin(BRIEF_SPIN, done, || true))
}

/// Waits for a thread that is a few instructions from making `done` true, and wakes nobody.
pub fn poll(mut done: impl FnMut() -> bool) {
    /// The naps double from the first to the longest, should that thread have been stopped.
    const FIRST_NAP: Duration = Duration::from_micros(50);
    const LONGEST_NAP: Duration = Duration::from_millis(50);

    let mut nap = FIRST_NAP;
    if done() || linger(Crowd::UNKNOWN, None, &mut done) {
        return;
    }
    while !done() {
        if sys::WAITING == Waiting::Adaptive {
            sys::futex::wait(&AtomicU32::new(0), 0, ANYONE, Some(&Deadline::after(nap)));
            nap = LONGEST_NAP.min(nap * 2);
        } else {
            sys::pause();
        }
    }
}

/// How long a waiter lets later arrivals go first.
#[derive(Clone, Copy)]
pub struct Patience {
    since: u64,
}

impl Patience {
    /// Holding a lock for a sleeper idles it for one wake-up, about 2% of this.
    pub const LIMIT: Duration = Duration::from_millis(1);

    /// Starts the clock.
    pub fn start() -> Self {
        Self { since: sys::now() }
    }

    /// Whether the waiter should now insist on its turn.
    pub fn has_run_out(self) -> bool {
        sys::now() - self.since >= Self::LIMIT.as_nanos() as u64
    }
}

/// The outcome of waiting awake where `sys` leaves no choice.
#[inline]
fn without_policy(mut done: impl FnMut() -> bool) -> Option<bool> {
    match sys::WAITING {
        Waiting::Adaptive => None,
        Waiting::Sleep => Some(false),
        Waiting::Spin => {
            while !done() {
                sys::pause();
            }
            Some(true)
        }
    }
}

/// Spins for about `time` nanoseconds. Most spins end before the clock is first read.
#[inline]
fn spin(time: u64, mut done: impl FnMut() -> bool, has_time: impl Fn() -> bool) -> bool {
    let mut end = None;
    loop {
        for _ in 0..LOOKS_PER_READING {
            sys::pause();
            if done() {
                return true;
            }
        }
        let now = sys::now();
        if now >= *end.get_or_insert(now + time) || !has_time() {
            return false;
        }
    }
}
