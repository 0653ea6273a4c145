//! How a thread waits: one policy, used by every algorithm.
//!
//! | Piece | Its job |
//! |---|---|
//! | [`linger`], [`back_off`] | Decide how long to spin and to yield before sleeping |
//! | [`Bell`] | Waits for any condition, asleep in the end, and wakes those who do |
//! | [`Watch`] | Lets a release be a plain store while nobody sleeps |
//! | [`ForkStamp`] | Drops the waiters that a forked child has inherited |

mod bell;
mod fork;
mod habits;
mod policy;
mod watch;
mod yields;

pub use bell::{Bell, Channel, RmwBell};
pub use fork::ForkStamp;
pub use policy::{Contest, Crowd, Patience, back_off, linger, poll, spin_briefly, step_aside};
pub use watch::Watch;

use crate::sys::atomic::AtomicU32;
use crate::sys::{self, Deadline};

/// The ways of waiting that a `sys` offers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waiting {
    /// Spin, yield or sleep, whichever suits the moment.
    Adaptive,
    /// Only sleep. Spinning would hide a lost wake-up from the model checker.
    Sleep,
    /// Only spin, as the theory of remote memory references assumes.
    Spin,
}

/// The futex mask that matches every sleeper.
pub const ANYONE: u32 = u32::MAX;

/// The type of [`sleep`].
pub type Sleep = fn(&AtomicU32, u32, u32, Option<&Deadline>) -> bool;

/// Once set, this sleeps in the place of [`sleep`]. The debugging tools watch long waits with it.
pub static SLEEP_HOOK: std::sync::OnceLock<Sleep> = std::sync::OnceLock::new();

/// Every sleep goes through here. Arguments and result are those of [`sys::futex::wait`].
pub fn sleep(word: &AtomicU32, expected: u32, mask: u32, deadline: Option<&Deadline>) -> bool {
    match SLEEP_HOOK.get() {
        Some(hook) => hook(word, expected, mask, deadline),
        None => sys::futex::wait(word, expected, mask, deadline),
    }
}

/// Spreads addresses over a table of `length` entries, a power of two.
#[inline(always)]
fn spread(key: usize, length: usize) -> usize {
    /// 2^32 divided by the golden ratio.
    const MULTIPLIER: u32 = 0x9e37_79b9;
    (u64::from((key as u32).wrapping_mul(MULTIPLIER)) >> (32 - length.ilog2())) as usize
}
