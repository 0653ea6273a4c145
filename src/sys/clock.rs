//! Clocks and deadlines.

use super::vdso;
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

    #[inline]
    fn read(self) -> u64 {
        let id = match self {
            Self::Monotonic => libc::CLOCK_MONOTONIC,
            Self::Realtime => libc::CLOCK_REALTIME,
        };
        let mut time = timespec(0);
        vdso::clock_gettime(id, &mut time);
        time.tv_sec as u64 * NANOS_PER_SECOND + time.tv_nsec as u64
    }
}

/// Monotonic time in nanoseconds.
#[inline]
pub fn now() -> u64 {
    Clock::Monotonic.read()
}

/// The moment at which a wait gives up.
#[derive(Clone, Copy, Debug)]
pub struct Deadline {
    clock: Clock,
    nanos: u64,
}

impl Deadline {
    /// `None` if the nanoseconds are out of range. A time before the epoch has simply passed.
    pub fn at(clock: Clock, time: &libc::timespec) -> Option<Self> {
        let fraction = u64::try_from(time.tv_nsec)
            .ok()
            .filter(|&nanos| nanos < NANOS_PER_SECOND)?;
        let nanos = u64::try_from(time.tv_sec).map_or(0, |seconds| {
            seconds
                .saturating_mul(NANOS_PER_SECOND)
                .saturating_add(fraction)
        });
        Some(Self { clock, nanos })
    }

    /// That long from now, on the monotonic clock.
    pub fn after(timeout: Duration) -> Self {
        let timeout = u64::try_from(timeout.as_nanos()).unwrap_or(u64::MAX);
        Self {
            clock: Clock::Monotonic,
            nanos: now().saturating_add(timeout),
        }
    }

    /// Whether the moment has come.
    pub fn has_passed(&self) -> bool {
        self.clock.read() >= self.nanos
    }

    /// The time until the moment, or zero.
    pub fn remaining(&self) -> Duration {
        Duration::from_nanos(self.nanos.saturating_sub(self.clock.read()))
    }

    pub(super) fn clock(&self) -> Clock {
        self.clock
    }

    pub(super) fn timespec(&self) -> libc::timespec {
        timespec(self.nanos)
    }
}

fn timespec(nanos: u64) -> libc::timespec {
    libc::timespec {
        tv_sec: (nanos / NANOS_PER_SECOND)
            .try_into()
            .unwrap_or(libc::time_t::MAX),
        tv_nsec: (nanos % NANOS_PER_SECOND) as _,
    }
}
