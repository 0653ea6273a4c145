//! The time limit of a call, as C passed it.

use libc::{CLOCK_REALTIME, EINVAL, ETIMEDOUT, c_int, clockid_t, timespec};
use mylib::sys::{Clock, Deadline};

/// Not yet checked, since the functions differ in when they refuse a bad one.
#[derive(Clone, Copy)]
pub struct Timeout<'a> {
    pub clock: clockid_t,
    /// glibc takes a null pointer for no limit.
    pub time: Option<&'a timespec>,
}

impl<'a> Timeout<'a> {
    pub const NEVER: Self = Self::realtime(None);

    pub const fn realtime(time: Option<&'a timespec>) -> Self {
        let clock = CLOCK_REALTIME;
        Self { clock, time }
    }

    /// The deadline if there is one, or `EINVAL`.
    #[inline]
    pub fn deadline(self) -> Result<Option<Deadline>, c_int> {
        let check = |time| Deadline::at(Clock::from_id(self.clock)?, time);
        self.time.map(|time| check(time).ok_or(EINVAL)).transpose()
    }

    /// Runs `wait`, which returns false if it times out, and gives the result as pthreads does.
    #[inline]
    pub fn run(self, wait: impl FnOnce(Option<&Deadline>) -> bool) -> c_int {
        match self.deadline() {
            Err(error) => error,
            Ok(deadline) => {
                let is_in_time = wait(deadline.as_ref());
                if is_in_time { 0 } else { ETIMEDOUT }
            }
        }
    }
}
