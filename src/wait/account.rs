//! What waiting awake has saved a thread, and what it has cost. All times are in nanoseconds.
//!
//! A thread waits awake only on credit, so its waste is bounded by the allowance for each wait.

use crate::sys;
use std::cell::Cell;

/// The CPU time of a sleep and its wake-up, which a wait saves by ending awake.
pub const SLEEP: u64 = 6_000;
/// Each wait earns this, to try again with: 5% of a sleep.
const ALLOWANCE: i32 = 300;
/// A thread that is not in debt may borrow this much. It has to outlast the waking of an idle core,
/// or two threads would go on putting each other to sleep.
const LOAN: i32 = 64_000;
/// A thread in debt spends about half its allowance on spins of a few cache-line transfers, by
/// which it notices a peer that has stopped sleeping. Such a spin overruns by up to half, and the
/// rest of the allowance has to repay the debt.
pub const PROBE: u64 = 1_000;
const WAITS_PER_PROBE: u8 = 8;
/// Savings ride out a peer's hiccups. One wait may stake a quarter of them.
const MOST_SAVED: i32 = 2_000_000;
/// A new thread gets no loan for this many waits, since it may never make more.
const FIRST_WAITS: i32 = 8;
/// A barrier's threads all get a loan once in this many episodes, which costs less than the allowance.
const EPISODES_PER_LOAN: u16 = 1024;
/// Other debts are forgiven once in this many waits, or up to twice as many.
const WAITS_PER_AMNESTY: u64 = 256;

/// Yields or naps may come back late by this much in all, beyond what they have saved: a time slice or two.
const MOST_LATENESS: u64 = 8_000_000;
/// The thread then does without them for about this many times as long as it has lost.
const PENALTY: u64 = 128;

/// The CPU time of one kind of wait.
#[derive(Default)]
pub struct Account {
    /// The balance plus the debt that a new thread starts with, so that zeros are a new account.
    raised_balance: Cell<i32>,
    waits: Cell<u8>,
    ended_awake: Cell<bool>,
    /// When the last wait that read the clock began or, at a lock, ended.
    pub last_wait: Cell<u64>,
}

impl Account {
    fn balance(&self) -> i32 {
        self.raised_balance.get() - FIRST_WAITS * ALLOWANCE
    }

    /// Whether the thread is out of debt, or on a run of waits that end awake.
    #[inline]
    pub fn is_in_credit(&self) -> bool {
        self.balance() >= 0 || self.ended_awake.get()
    }

    /// The CPU time that the next wait may spend awake.
    #[inline]
    pub fn budget(&self) -> u64 {
        let balance = self.balance();
        if self.is_in_credit() {
            (balance + LOAN).min(LOAN.max(balance / 4)).max(0) as u64
        } else if self.waits.get().is_multiple_of(WAITS_PER_PROBE) {
            PROBE
        } else {
            0
        }
    }

    fn forgive(&self, gift: i32) {
        let balance = &self.raised_balance;
        balance.set(balance.get().max(FIRST_WAITS * ALLOWANCE + gift));
    }

    /// Forgives the debt at round times. Threads that keep each other asleep wait equally often, so
    /// they all get their next loan at once, which is the only way that it can help.
    pub fn grant_amnesty(&self, last_wait: u64, now: u64) {
        let period = ((now - last_wait) * WAITS_PER_AMNESTY).next_power_of_two();
        if last_wait ^ now >= period {
            self.forgive(0);
        }
    }

    /// Books a wait that has spent `cost` awake.
    #[inline]
    pub fn book(&self, cost: u64, ended_awake: bool) {
        let earned = ALLOWANCE + if ended_awake { SLEEP as i32 } else { 0 };
        let balance = self.raised_balance.get() + earned - cost.min(MOST_SAVED as u64) as i32;
        self.raised_balance.set(balance.clamp(-LOAN, MOST_SAVED));
        self.waits.set(self.waits.get().wrapping_add(1));
        self.ended_awake.set(ended_awake);
    }
}

/// The wall time that a thread has lost by giving up its core. Beside a busy program, or at a low
/// priority, a yield gives away a time slice or many. With a long timer slack, every nap overruns.
#[derive(Default)]
pub struct Delays {
    lateness: Cell<u64>,
    resume_at: Cell<u64>,
}

impl Delays {
    /// Whether the thread may give up its core in this way.
    pub fn are_bearable(&self, now: u64) -> bool {
        now >= self.resume_at.get()
    }

    /// Books an absence from `start` to `end`. It is late if it exceeds `expected` by `tolerance`.
    pub fn book(&self, start: u64, end: u64, expected: u64, tolerance: u64) {
        let length = end - start;
        let lateness = match length > expected + tolerance {
            true => self.lateness.get() + length,
            false => self.lateness.get().saturating_sub(expected + LOAN as u64),
        };
        self.lateness.set(lateness.min(MOST_LATENESS));
        if lateness > MOST_LATENESS {
            // One late thread holds up its peers. Rounding has them all try again together.
            let pause = (length.max(MOST_LATENESS / 2) * PENALTY).next_power_of_two();
            self.resume_at
                .set((end + pause / 2).next_multiple_of(pause));
        }
    }
}

/// All that a thread knows of its waits.
#[derive(Default)]
pub struct Accounts {
    pub lock: Account,
    pub queue: Account,
    pub signal: Account,
    pub barrier: Account,
    pub yields: Delays,
    pub naps: Delays,
    /// The first pause of the next back-off, if that comes soon.
    pub pause: Cell<u32>,
    /// How many waits in a queue have needed more than a spin, in a row.
    pub slow_turns: Cell<u8>,
    /// The thread's episodes at barriers, wrapping.
    episodes: Cell<u16>,
}

impl Accounts {
    /// One sleeper makes an episode too long for the rest to stay awake, so a loan helps only if
    /// all get it at once. Threads that work together have counted the same episodes.
    #[inline]
    pub fn note_episode(&self, threads: u32) {
        let episodes = self.episodes.get().wrapping_add(1);
        self.episodes.set(episodes);
        if episodes % EPISODES_PER_LOAN == FIRST_WAITS as u16 {
            // It has to outlast the waking of them all, which goes level by level.
            let levels = threads.ilog2() as i32;
            self.barrier.forgive((levels / 2 - 1).max(0) * LOAN);
        }
    }
}

sys::per_thread!(unsafe fn storage() -> Accounts);

#[inline(always)]
pub fn accounts() -> &'static Accounts {
    storage()
}
