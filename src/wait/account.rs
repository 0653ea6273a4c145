//! Each thread's account of what waiting awake has saved it, and what it has cost.
//!
//! Spinning is worth it only if it saves more CPU time than it takes. So a wait that ends without a
//! sleep earns the cost of one, and all time spent awake is charged. Times are in nanoseconds.
//!
//! | The thread is | Its next wait |
//! |---|---|
//! | In credit: its balance is not negative, or its last wait ended awake | Stays awake for up to [`OVERDRAFT`], or more out of a large balance |
//! | In debt | Sleeps at once, or after a brief spin, and earns the [`ALLOWANCE`] |
//!
//! # One schedule
//!
//! 1. A worker in an idle pool has a balance of 0. It spins for 64 µs in vain, and sleeps.
//! 2. Its next few hundred waits sleep, and their allowances repay the debt.
//! 3. The pool is busy by then, so its next spin succeeds after 1 µs. That earns it 5.3 µs.
//!
//! Threads can keep each other in debt, each sleeping because the others are slow to wake. That ends
//! only if they all stay awake at the same time, so their debts are also reset together now and then.
//!
//! The figures in this folder are from `mylib simulate`, unless they say that they were measured.

use crate::sys;
use std::cell::Cell;

/// The CPU time of a sleep and its wake-up, as measured. A wait saves it by ending awake.
pub const SLEEP: u64 = 6_000;
/// Each wait earns this, so spinning that never helps adds 5% to the cost of the sleeps. With none,
/// MCS on four cores takes a quarter longer.
const ALLOWANCE: i32 = 300;
/// What a wait may spend from a balance of 0. It has to outlast the waking of an idle core, or two threads go
/// on putting each other to sleep: with 16 µs, the ticket lock on four cores takes 14 times as long.
const OVERDRAFT: i32 = 64_000;
/// A few transfers of a cache line. A thread may spin for this long where it has little to gain.
pub const BRIEF_SPIN: u64 = 1_000;
/// A thread in debt spins briefly once in this many waits, by which it notices that its peers have
/// stopped sleeping. That takes half its allowance. Without it, barriers for 8 and 100 threads on two
/// cores take about a tenth longer, as measured.
const WAITS_PER_PROBE: u8 = 8;
/// One wait may also spend a quarter of the balance, up to this, to outlast a peer that has lost its core. Without
/// that, a barrier for two threads beside busy programs takes a third longer, as measured.
const MOST_SAVED: i32 = 2_000_000;
/// A new thread starts with this debt, since its first waits are for peers that are still starting.
/// Without it, a barrier for eight threads on two cores takes a fifth longer, as measured.
const FIRST_DEBT: i32 = 8 * ALLOWANCE;
/// Debts at barriers are reset once in this many episodes, which costs less than the allowance.
/// Without that, the log barrier on 16 cores takes 20 times as long.
const EPISODES_PER_RESET: u16 = 1024;
/// The first reset comes soon, since threads that start one by one all get into debt.
const FIRST_RESET: u16 = 8;
/// Debts at queues and conditions are reset once in this many waits, or up to twice as many. Without
/// that, the ticket lock on four cores takes 14 times as long.
const WAITS_PER_RESET: u64 = 256;

/// Yields or naps may come back late by this much in all, beyond what they have saved: a time slice or two.
const MOST_LATENESS: u64 = 8_000_000;
/// The thread then does without them for about this many times as long as it has lost, which keeps
/// the loss under 1%.
const PENALTY: u64 = 128;

/// The CPU time of one kind of wait. Zeros are a new account.
#[derive(Default)]
pub struct Account {
    /// The balance plus [`FIRST_DEBT`], so that zeros are a new account.
    raised_balance: Cell<i32>,
    waits: Cell<u8>,
    /// Without this, MCS on four cores never gets out of debt, and takes 16 times as long.
    ended_awake: Cell<bool>,
    /// When the last wait that read the clock began or, at a lock, ended.
    pub last_wait: Cell<u64>,
}

impl Account {
    fn balance(&self) -> i32 {
        self.raised_balance.get() - FIRST_DEBT
    }

    fn set_balance(&self, balance: i32) {
        self.raised_balance.set(balance + FIRST_DEBT);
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
        match self.is_in_credit() {
            true => (balance + OVERDRAFT).min(OVERDRAFT.max(balance / 4)) as u64,
            false if self.waits.get().is_multiple_of(WAITS_PER_PROBE) => BRIEF_SPIN,
            false => 0,
        }
    }

    fn reset_debt(&self) {
        self.set_balance(self.balance().max(0));
    }

    /// Resets the debt if the clock has passed a round time since the last wait. Threads that keep
    /// each other asleep wait equally often, so they choose the same round times.
    pub fn reset_debt_if_due(&self, last_wait: u64, now: u64) {
        let period = ((now - last_wait) * WAITS_PER_RESET).next_power_of_two();
        if last_wait ^ now >= period {
            self.reset_debt();
        }
    }

    /// Books a wait that has spent `cost` awake.
    #[inline]
    pub fn book(&self, cost: u64, ended_awake: bool) {
        let earned = ALLOWANCE + if ended_awake { SLEEP as i32 } else { 0 };
        let balance = self.balance() + earned - cost.min(MOST_SAVED as u64) as i32;
        self.set_balance(balance.clamp(-OVERDRAFT, MOST_SAVED));
        self.waits.set(self.waits.get().wrapping_add(1));
        self.ended_awake.set(ended_awake);
    }
}

/// The wall time that a thread has lost by giving up its core. Beside a busy program, or at a low
/// priority, a yield gives away a time slice or many. With a long timer slack, every nap overruns.
/// If threads yielded regardless, a barrier for eight beside busy programs would take 20 times as long,
/// as measured.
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
            false => (self.lateness.get()).saturating_sub(expected + OVERDRAFT as u64),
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
    /// The first pause of the next back-off, if that comes soon. If each began with the shortest, the
    /// mutex would take a fifth longer.
    pub pause: Cell<u32>,
    /// How many waits in a queue have needed more than a spin, in a row.
    pub slow_turns: Cell<u8>,
    /// The thread's episodes at barriers, wrapping.
    episodes: Cell<u16>,
}

impl Accounts {
    /// Resets the debt at barriers now and then. Threads that work together have counted the same
    /// episodes, so they all do so at once.
    #[inline]
    pub fn note_episode(&self) {
        let episodes = self.episodes.get().wrapping_add(1);
        self.episodes.set(episodes);
        if episodes % EPISODES_PER_RESET == FIRST_RESET {
            self.barrier.reset_debt();
        }
    }
}

sys::per_thread!(unsafe fn storage() -> Accounts);

#[inline(always)]
pub fn accounts() -> &'static Accounts {
    storage()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spinning_in_vain_costs_no_more_than_the_allowance() {
        let (account, mut spent) = (Account::default(), 0);
        for _ in 0..10_000 {
            spent += account.budget();
            account.book(account.budget(), false);
        }
        assert!((2_900_000..3_100_000).contains(&spent), "{spent}");
    }

    #[test]
    fn a_thread_whose_naps_overrun_does_without_them_for_a_while() {
        let naps = |overrun: u64| {
            let (delays, mut now) = (Delays::default(), 1 << 40);
            for _ in 0..10 {
                delays.book(now, now + 50_000 + overrun, 50_000, 150_000);
                now += 2_000_000;
            }
            [now, now + 2_000_000_000].map(|now| delays.are_bearable(now))
        };
        assert_eq!(naps(60_000), [true, true]);
        assert_eq!(naps(1_000_000), [false, true]);
    }
}
