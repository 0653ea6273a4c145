//! Times that are small enough to keep in a lock. They choose who goes next, and never whether a
//! lock is free.

use crate::sys;
use std::time::Duration;

/// How long a waiter may be passed over before it gets the next turn. Keeping a lock for a sleeper
/// idles it for one wake-up, about 2% of this.
pub const OVERDUE_AFTER: Duration = Duration::from_millis(1);

/// How long a free lock is kept for a waiter that does not come: about a time slice.
pub const GRACE: Duration = Duration::from_millis(4);

/// A tick is 66 µs, so stamps wrap after 4 s. An age that is misread costs one poor choice.
const TICK_BITS: u32 = 16;

/// A moment. It is never 0, which a lock may use for none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp(pub u16);

impl Stamp {
    /// This moment.
    pub fn now() -> Self {
        Self(((sys::rough_now() >> TICK_BITS) as u16).max(1))
    }

    /// The time since then, to the nearest tick. Under `Waiting::Sleep` it may be 10 ms out.
    pub fn age(self) -> Duration {
        Duration::from_nanos(u64::from(Self::now().0.wrapping_sub(self.0)) << TICK_BITS)
    }
}
