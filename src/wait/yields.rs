//! Yielding, for as long as it pays.
//!
//! Among threads that are all waiting, a yield passes the core on several times faster than a
//! sleep and a wake-up. Beside a busy program it gives away a whole time slice. So each yield is
//! timed. One late yield may be a hiccup; a second soon after bans yielding in the whole process,
//! for longer each time that the first yields after a ban are late too.

use crate::sys;
use crate::sys::atomic::AtomicU64;
use crate::sys::atomic::Ordering::Relaxed;

/// A yield is late after this many nanoseconds, which is less than the shortest time slice...
const LATE: u64 = 600_000;
/// ...plus this many for each of our own waiters that had a turn on the core meanwhile.
const TURN: u64 = 5_000;

/// Each ban is this many times the last, or the late yield, up to the longest. Trying again costs a
/// slice of 1 to 4 ms, so beside a program that stays busy the loss soon falls below 1%.
const BAN_GROWTH: u64 = 8;
const LONGEST_BAN: u64 = 1_000_000_000;
/// A late yield that began within this many nanoseconds of the last one, or of a ban's end, has the
/// same cause.
const RELAPSE: u64 = 4_000_000;

/// Advice only, so its accesses need no ordering and may race.
#[derive(Default)]
#[repr(align(128))]
struct Ban {
    ends: AtomicU64,
    length: AtomicU64,
}

sys::global!(unsafe fn ban() -> [Ban; 1]);

#[inline]
pub fn are_allowed() -> bool {
    sys::now() >= ban()[0].ends.load(Relaxed)
}

/// Yields up to `most` times, or for `credit` nanoseconds if that is longer, in a wait among
/// `threads`. Returns whether `done` came true.
#[inline]
pub fn yield_until(
    threads: u32,
    most: u32,
    credit: u64,
    has_time: impl Fn() -> bool,
    mut done: impl FnMut() -> bool,
) -> bool {
    let [ban] = ban();
    let late = LATE + TURN * u64::from(threads / sys::cores());
    let mut before = sys::now();
    let credit_ends = before + credit;
    let mut yields = 0;
    while (yields < most || before < credit_ends) && before >= ban.ends.load(Relaxed) && has_time()
    {
        yields += 1;
        sys::yield_now();
        let after = sys::now();
        if after - before > late {
            ban.impose(before, after);
        }
        if done() {
            return true;
        }
        before = after;
    }
    false
}

/// Yields up to `most` times, or until some thread has used the core for real work. That is the
/// purpose here, so it leads to no ban.
pub fn yield_to_workers(most: u32) {
    let start = sys::now();
    for _ in 0..most {
        sys::yield_now();
        if sys::now() - start > LATE {
            break;
        }
    }
}

impl Ban {
    #[cold]
    fn impose(&self, yielded: u64, returned: u64) {
        // Many threads see the same late slice; the first one back speaks for all.
        let Some(since_last_ban) = yielded.checked_sub(self.ends.load(Relaxed)) else {
            return;
        };
        let length = if since_last_ban < RELAPSE {
            (self.length.load(Relaxed).max(returned - yielded) * BAN_GROWTH).min(LONGEST_BAN)
        } else {
            0
        };
        self.length.store(length, Relaxed);
        self.ends.store(returned + length, Relaxed);
    }
}
