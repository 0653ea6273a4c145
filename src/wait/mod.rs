//! How a thread waits: one policy, used by every algorithm.
//!
//! | Piece | Its job |
//! |---|---|
//! | `account` | Weighs what waiting awake has saved a thread against what it has cost |
//! | [`awake`], [`Backoff`] | Spin and yield for as long as the account allows |
//! | `gate` | Limits the rate at which threads join a crowded lock, on many cores |
//! | [`sleep`], [`wake`] | The futex |
//! | [`WaitWord`] | A word whose writer wakes those who wait for it |
//! | [`poll`] | Waits for a change that nobody announces |
//! | [`Stamp`] | Tells when a waiter is owed a turn, and when it has missed it |
//! | [`ForkStamp`] | Drops the waiters that a forked child has inherited |
//! | [`AllAtomic`], [`Freeable`] | Let a woken thread free the object that it waited at |

mod account;
mod awake;
mod backoff;
mod fork;
mod freeable;
mod gate;
mod poll;
mod sleep;
mod stamp;
mod word;

pub use awake::{Crowd, awake, is_in_convoy, note_episode, pays, step_aside};
pub use backoff::Backoff;
pub use fork::ForkStamp;
pub use freeable::{AllAtomic, Freeable, GapBeforePointer};
pub use poll::{poll, poll_at};
pub use sleep::{
    ANYONE, MOST_IN_BATCHES, SLEEP_HOOK, Slept, is_crowd, nap, sleep, wake, wake_batches,
    wake_crowd,
};
pub use stamp::{GRACE, OVERDUE_AFTER, Stamp};
pub use word::{Parked, WaitWord};
