//! Clocks and deadlines.

use super::{Waiting, vdso, waiting};
use std::time::Duration;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// A clock that a futex can time out on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// `CLOCK_MONOTONIC`.
    Monotonic,
    /// `CLOCK_REALTIME`: a deadline on it follows changes to the date.
    Realtime,
}

impl Clock {
    /// The clock with this id, if waits can use it.
    pub fn from_id(id: libc::clockid_t) -> Option<Self> {
        match id {
            libc::CLOCK_MONOTONIC => Some(Self::Monotonic),
            libc::CLOCK_REALTIME => Some(Self::Realtime),
            _ => None,
        }
    }

    /// Under [`Waiting::Sleep`] this reads the time of the kernel's last tick, which is up to 10 ms
    /// behind. The exact time needs the CPU's time-stamp counter, and a sandbox may turn that off.
    #[inline]
    fn read_roughly(self) -> u64 {
        read(match (self, waiting()) {
            (Self::Monotonic, Waiting::Sleep) => libc::CLOCK_MONOTONIC_COARSE,
            (Self::Realtime, Waiting::Sleep) => libc::CLOCK_REALTIME_COARSE,
            (Self::Monotonic, _) => libc::CLOCK_MONOTONIC,
            (Self::Realtime, _) => libc::CLOCK_REALTIME,
        })
    }
}

#[inline]
fn read(clock: libc::clockid_t) -> u64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    vdso::clock_gettime(clock, &mut time);
    // Without their sign, 32 bits of seconds last until 2106.
    time.tv_sec as usize as u64 * NANOS_PER_SECOND + time.tv_nsec as u64
}

/// Monotonic time in nanoseconds. A lock must not call this under [`Waiting::Sleep`].
#[inline]
pub fn now() -> u64 {
    read(libc::CLOCK_MONOTONIC)
}

/// Like [`now`], but under [`Waiting::Sleep`] it is allowed, and may be 10 ms behind.
#[inline]
pub fn rough_now() -> u64 {
    Clock::Monotonic.read_roughly()
}

/// A `struct timespec`, of which 32-bit machines have two kinds.
pub trait Time {
    /// Its seconds and nanoseconds.
    fn parts(&self) -> (i64, i64);
}

impl Time for libc::timespec {
    #[allow(clippy::useless_conversion, reason = "they may have 32 bits")]
    fn parts(&self) -> (i64, i64) {
        (self.tv_sec.into(), self.tv_nsec.into())
    }
}

/// The kind whose seconds have 64 bits.
#[cfg(target_pointer_width = "32")]
#[repr(C)]
pub struct Time64 {
    seconds: i64,
    /// The high half is padding, which C leaves unset.
    nanos: [std::mem::MaybeUninit<i32>; 2],
}

#[cfg(target_pointer_width = "32")]
impl Time for Time64 {
    fn parts(&self) -> (i64, i64) {
        const {
            assert!(
                size_of::<libc::timespec>() == 8,
                "libc's must be the other kind"
            )
        };
        // SAFETY: the low half is `tv_nsec`.
        let nanos = unsafe { self.nanos[usize::from(cfg!(target_endian = "big"))].assume_init() };
        (self.seconds, nanos.into())
    }
}

/// The moment at which a wait gives up.
#[derive(Clone, Copy, Debug)]
pub struct Deadline {
    /// Without a clock, the time counts from the start of each sleep.
    clock: Option<Clock>,
    nanos: u64,
}

impl Deadline {
    /// `None` if the nanoseconds are out of range. A time before the epoch has simply passed.
    pub fn at(clock: Clock, time: &impl Time) -> Option<Self> {
        let (seconds, fraction) = time.parts();
        let fraction = u64::try_from(fraction)
            .ok()
            .filter(|&nanos| nanos < NANOS_PER_SECOND)?;
        let nanos = u64::try_from(seconds).map_or(0, |seconds| {
            seconds
                .saturating_mul(NANOS_PER_SECOND)
                .saturating_add(fraction)
        });
        let clock = Some(clock);
        Some(Self { clock, nanos })
    }

    /// That long from now, on the monotonic clock.
    pub fn after(timeout: Duration) -> Self {
        Self::later_than(now(), timeout)
    }

    /// Like [`Self::after`], but under [`Waiting::Sleep`] it is allowed, and may be 10 ms early.
    pub fn roughly_after(timeout: Duration) -> Self {
        Self::later_than(rough_now(), timeout)
    }

    fn later_than(start: u64, timeout: Duration) -> Self {
        let timeout = u64::try_from(timeout.as_nanos()).unwrap_or(u64::MAX);
        Self {
            clock: Some(Clock::Monotonic),
            nanos: start.saturating_add(timeout),
        }
    }

    /// The end of one sleep of that length. Under [`Waiting::Sleep`] it reads no clock, and the
    /// kernel then ignores the sleeper's futex mask.
    pub fn for_one_sleep(length: Duration) -> Self {
        if waiting() != Waiting::Sleep {
            return Self::after(length);
        }
        let nanos = length.as_nanos() as u64;
        Self { clock: None, nanos }
    }

    /// Whether the moment has come. Under [`Waiting::Sleep`] this may be 10 ms late.
    pub fn has_passed(&self) -> bool {
        self.remaining().is_zero()
    }

    /// The time until the moment, or zero. Under [`Waiting::Sleep`] it may be 10 ms too long.
    pub fn remaining(&self) -> Duration {
        let now = self.clock.map_or(0, Clock::read_roughly);
        Duration::from_nanos(self.nanos.saturating_sub(now))
    }

    pub(super) fn clock(&self) -> Option<Clock> {
        self.clock
    }

    /// Its seconds and nanoseconds.
    pub(super) fn parts(&self) -> [u64; 2] {
        [self.nanos / NANOS_PER_SECOND, self.nanos % NANOS_PER_SECOND]
    }
}
