//! What a thread does before it sleeps, when it waits for its turn, a signal or a barrier.
//!
//! It goes through these stages until the wait is over or its account's budget is spent. All times
//! are in nanoseconds.
//!
//! | Stage | When it applies |
//! |---|---|
//! | A few looks, without reading the clock | The threads involved are few, and each can have a core |
//! | Spinning, for about the cost of a yield | Each of them can have a core |
//! | Yielding, with a look after each yield | The thread waits often, and its yields have come back promptly |
//!
//! # One schedule
//!
//! 1. Thread A is the first of four to reach a barrier, on two cores. Spinning would keep another from
//!    its core, so A yields.
//! 2. B runs on that core, arrives, and yields back. A looks, and yields again.
//! 3. The last thread opens the barrier from the other core, and wakes nobody, since nobody sleeps.
//! 4. A looks, and is done. Its account pays for two yields, and earns one sleep.

use super::account::{Account, BRIEF_SPIN, SLEEP, accounts};
use crate::sys::{self, Deadline, Waiting};

/// Looks between readings of the clock, which costs as much as a pause or two. If the first looks
/// were timed too, a bounded queue on two cores would take up to twice as long.
const LOOKS_PER_READING: usize = sys::scale(16, 1);
/// Among more threads than this a look may queue for its cache line, so even the first are timed.
/// Otherwise the linear barrier on 64 cores takes a fifth more CPU time.
const FEW: u32 = 8;
/// Each core at a counter keeps all the others waiting for two transfers of its line, outside any
/// wait that an account sees. Beyond this many they sleep at once: on 64 cores, staying awake would
/// take 1.4 times the CPU time.
const MOST_CORES_AT_COUNTER: u32 = 32;
/// The CPU time of a yield, as measured. The rest of its time is other threads'.
const YIELD: u64 = 1_500;
/// A yield that takes this much longer than the waiters' turns has given away a time slice.
const SHORTEST_SLICE: u64 = 600_000;
/// A thread whose waits are further apart than this many sleeps only spins briefly, and does not
/// yield. Otherwise threads that wait four times and exit take 1.5 times the CPU time, as measured.
const RARE: u64 = 256;
/// That limit grows by this for each thread on the core. Otherwise a broadcast to 256 threads on two
/// cores counts as rare, and takes seven times as long.
const RARE_PER_THREAD: u64 = 16;

/// A thread is in a convoy when this many turns in a row have needed more than a spin. If it took no
/// notice, eight threads at a ticket lock on two cores would take 25 times as long.
const CONVOY: u8 = 3;
/// It then stays out of the queue for this many yields. With one, they take nine times as long.
const YIELDS_TO_LEAVE_CONVOY: u32 = 4;

/// The kind of a wait, and who else is involved as far as the algorithm knows.
#[derive(Clone, Copy)]
pub enum Crowd {
    /// This many threads have to run first, one after another.
    Queue(u32),
    /// This many threads wait for a signal ahead of this one.
    Signal(u32),
    /// This many threads, the waiter included, all have to run.
    Barrier(u32),
    /// Likewise, and each has to write to the cache line that the waiter watches.
    Counter(u32),
}

impl Crowd {
    #[inline(always)]
    fn threads(self) -> u32 {
        match self {
            Self::Queue(ahead) => ahead.saturating_add(1),
            Self::Signal(ahead) => ahead.saturating_add(2),
            Self::Barrier(threads) | Self::Counter(threads) => threads,
        }
    }

    #[inline(always)]
    fn account(self) -> &'static Account {
        match self {
            Self::Queue(_) => &accounts().queue,
            Self::Signal(_) => &accounts().signal,
            Self::Barrier(_) | Self::Counter(_) => &accounts().barrier,
        }
    }
}

/// Waits awake for as long as the thread can afford to. Returns whether `done` came true.
#[inline]
pub fn awake(crowd: Crowd, deadline: Option<&Deadline>, mut done: impl FnMut() -> bool) -> bool {
    match sys::waiting() {
        Waiting::Adaptive => {}
        Waiting::Sleep => return false,
        Waiting::Spin => return spin_until(deadline, done),
    }
    let account = crowd.account();
    let fits = crowd.threads() <= sys::cores().min(FEW);
    // Most spins end before the clock is first read.
    let is_done = fits && account.is_in_credit() && look(&mut done);
    if is_done {
        account.book(0, true);
        accounts().slow_turns.set(0);
        return true;
    }
    spend_budget(crowd, deadline, &mut done)
}

/// For each of a barrier's `threads` to call in each episode.
#[inline(always)]
pub fn note_episode(threads: u32) {
    if threads > 2 {
        accounts().note_episode();
    }
}

/// Whether waits like this one have been ending awake.
pub fn pays(crowd: Crowd) -> bool {
    sys::waiting() == Waiting::Adaptive && crowd.account().is_in_credit()
}

#[inline(never)]
fn spend_budget(crowd: Crowd, deadline: Option<&Deadline>, done: &mut dyn FnMut() -> bool) -> bool {
    sys::note_cpu();
    let is_counter = matches!(crowd, Crowd::Counter(_));
    if is_counter && crowd.threads().min(sys::cores()) > MOST_CORES_AT_COUNTER {
        return false;
    }
    let (account, yields) = (crowd.account(), &accounts().yields);
    let per_core = u64::from(crowd.threads().div_ceil(sys::cores()));
    let mut now = sys::now();
    let last_wait = account.last_wait.replace(now);
    let is_rare = now - last_wait > SLEEP * (RARE + RARE_PER_THREAD * per_core);
    if !is_rare && matches!(crowd, Crowd::Queue(_) | Crowd::Signal(_)) {
        account.reset_debt_if_due(last_wait, now);
    }
    // Each level of a large barrier would have to wait for a yield to come back, which doubles the
    // time of the log barrier on 64 cores.
    let longest_spin = match crowd {
        Crowd::Barrier(threads) if threads > FEW => SLEEP,
        _ => YIELD,
    };
    let budget = account
        .budget()
        .min(if is_rare { BRIEF_SPIN } else { u64::MAX });
    let (mut cost, mut is_done, mut has_yielded) = (0, false, false);
    while !is_done && cost < budget && !deadline.is_some_and(Deadline::has_passed) {
        let before = now;
        let may_spin = per_core == 1;
        let may_yield = !is_rare && yields.are_bearable(now) && sys::waiting() == Waiting::Adaptive;
        if may_yield && (!may_spin || cost >= longest_spin) {
            sys::yield_now();
            (now, is_done, has_yielded) = (sys::now(), done(), true);
            yields.book(before, now, SLEEP * per_core, SHORTEST_SLICE);
            cost += YIELD.min(now - before);
        } else if may_spin {
            is_done = look(done);
            now = sys::now();
            cost += now - before;
        } else {
            break;
        }
    }
    account.book(cost, is_done);
    if let Crowd::Queue(_) = crowd {
        let slow_turns = &accounts().slow_turns;
        let is_slow = has_yielded || !is_done;
        slow_turns.set(if is_slow {
            CONVOY.min(slow_turns.get() + 1)
        } else {
            0
        });
    }
    is_done
}

#[inline(always)]
fn look(done: &mut (impl FnMut() -> bool + ?Sized)) -> bool {
    (0..LOOKS_PER_READING).any(|_| {
        sys::pause();
        done()
    })
}

#[inline(never)]
fn spin_until(deadline: Option<&Deadline>, mut done: impl FnMut() -> bool) -> bool {
    while !look(&mut done) {
        sys::note_cpu();
        if deadline.is_some_and(Deadline::has_passed) || sys::waiting() != Waiting::Spin {
            return false;
        }
    }
    true
}

/// For a lock that serves in order to call after a release that may have had a successor.
///
/// When threads outnumber cores, such a lock forms a convoy: each thread joins the queue again
/// before it loses its core, so every handover waits for the scheduler. A thread that finds itself
/// in one gives up its core here instead, outside the queue, which then drains.
#[inline(always)]
pub fn step_aside() {
    if is_in_convoy() {
        leave_convoy();
    }
}

/// Whether this thread's last few turns in a queue have all waited for the scheduler.
#[inline(always)]
pub fn is_in_convoy() -> bool {
    accounts().slow_turns.get() >= CONVOY
}

#[cold]
#[inline(never)]
fn leave_convoy() {
    accounts().slow_turns.set(CONVOY - 1);
    let start = sys::now();
    let is_hot = start - accounts().queue.last_wait.get() < SLEEP * RARE;
    for _ in 0..YIELDS_TO_LEAVE_CONVOY {
        if !is_hot || sys::waiting() != Waiting::Adaptive || sys::now() - start > SLEEP * RARE / 2 {
            return;
        }
        sys::yield_now();
    }
}
