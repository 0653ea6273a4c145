//! The simulated clock: reading it, sleeping and yielding.

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EINTR, c_int, clockid_t, timespec, timeval};

use super::{Call, fail};
use crate::board::kind;
use crate::scheduler::Scheduler;
use crate::sys::{self, MICROSECOND, MILLISECOND, SECOND, from_timespec, to_timespec};
use crate::thread::{Caller, Me};
use crate::world::{Cancel, Op, Wait, Wake};

replace! {
    threads {
        sched_yield thrd_yield => |call| give_way(call.me, call.name());
        sleep => |call| sleep_for(call, u64::from(call.int(0) as u32) * SECOND).div_ceil(SECOND) as isize;
        usleep => |call| match sleep_for(call, u64::from(call.int(0) as u32) * MICROSECOND) {
            0 => 0,
            _ => fail(EINTR),
        };
        nanosleep thrd_sleep => |call| sleep_precisely(call, Limit::After(0), Some(1), || fail(EINTR));
        clock_nanosleep => |call| match call.int(1) & libc::TIMER_ABSTIME {
            0 => sleep_precisely(call, Limit::After(2), Some(3), || EINTR as isize),
            _ => sleep_precisely(call, Limit::At(call.int(0), 2), None, || EINTR as isize),
        };
        poll __poll_chk => |call| poll_files(call, call.int(1) > 0, milliseconds(call.int(2)));
        ppoll => |call| poll_files(call, true, call.read(2).and_then(from_timespec));
        epoll_wait epoll_pwait => |call| poll_files(call, true, milliseconds(call.int(3)));
        select => |call| {
            let length = |it: timeval| (it.tv_sec as u64).saturating_mul(SECOND).saturating_add(it.tv_usec as u64 * MICROSECOND);
            poll_files(call, call.int(0) > 0 && call.arguments[1..4] != [0; 3], call.read(4).map(length))
        };
        pselect => |call| poll_files(call, true, call.read(4).and_then(from_timespec));
        timer_create => |call| {
            call.me.with(|it| it.has_timers = true);
            call.real()
        };
        timerfd_settime timer_settime => set_timer;
    }
    anyone {
        clock_gettime => |call| read_clock(call).unwrap_or_else(|| call.real());
        gettimeofday => |call| {
            let result = call.real();
            read(call, CLOCK_REALTIME).inspect(|now| call.write(0, [now / SECOND, now % SECOND / MICROSECOND]));
            result
        };
        time => |call| match read(call, CLOCK_REALTIME) {
            Some(now) => {
                call.write(0, now / SECOND);
                (now / SECOND) as isize
            }
            None => call.function.call(call.arguments),
        };
        timespec_get => |call| {
            let result = call.real();
            read(call, CLOCK_REALTIME).filter(|_| result == 1).inspect(|&now| call.write(0, to_timespec(now)));
            result
        };
    }
}

/// What the clock showed at the start of the run, if it is one that is simulated.
fn origin(scheduler: &mut Scheduler, clock: clockid_t) -> Option<u64> {
    use libc::{
        CLOCK_BOOTTIME, CLOCK_MONOTONIC_COARSE, CLOCK_MONOTONIC_RAW, CLOCK_REALTIME_COARSE,
    };
    match clock {
        CLOCK_REALTIME | CLOCK_REALTIME_COARSE => Some(scheduler.run().plan.epoch * SECOND),
        CLOCK_MONOTONIC | CLOCK_MONOTONIC_COARSE | CLOCK_MONOTONIC_RAW | CLOCK_BOOTTIME => {
            Some(scheduler.run().start + scheduler.run().plan.skew)
        }
        _ => None,
    }
}

/// Each read moves the clock on a little further than the last, so that a loop which watches it
/// is soon over.
fn read(call: &Call<Caller>, clock: clockid_t) -> Option<u64> {
    let simulated = |scheduler: &mut Scheduler| {
        let origin = origin(scheduler, clock)?;
        scheduler.clock_reads += 1;
        scheduler.world.now += MICROSECOND + (10 * scheduler.clock_reads).min(MILLISECOND);
        Some(origin + scheduler.world.now)
    };
    call.with(simulated)?
}

pub fn read_clock(call: &Call<Caller>) -> Option<isize> {
    call.write(1, to_timespec(read(call, call.int(0))?));
    Some(0)
}

/// How a call says when to give up. The numbers are the indices of its arguments.
#[derive(Clone, Copy)]
pub enum Limit {
    Never,
    Realtime(usize),
    At(clockid_t, usize),
    /// A clock, and the time in the next argument.
    OnClock(usize),
    After(usize),
}

pub struct InvalidTime;

impl Limit {
    /// The clock, unless the time is relative, and the argument that holds the time.
    fn parts(self, call: &Call) -> Option<(Option<clockid_t>, usize)> {
        match self {
            Self::Never => None,
            Self::Realtime(index) => Some((Some(CLOCK_REALTIME), index)),
            Self::At(clock, index) => Some((Some(clock), index)),
            Self::OnClock(index) => Some((Some(call.int(index)), index + 1)),
            Self::After(index) => Some((None, index)),
        }
    }

    /// The deadline in simulated time. One that is years away stands for no deadline.
    pub fn deadline(self, call: &Call) -> Result<Option<u64>, InvalidTime> {
        const YEAR: u64 = 365 * 24 * 3600 * SECOND;
        let given = self
            .parts(call)
            .and_then(|(clock, index)| Some((clock, call.read::<timespec>(index)?)));
        let Some((clock, time)) = given else {
            return Ok(None);
        };
        let is_valid = clock.is_some() || time.tv_sec >= 0;
        let time = from_timespec(time)
            .filter(|_| is_valid)
            .ok_or(InvalidTime)?;
        call.me.with(|it| {
            let deadline = match clock {
                Some(clock) => time.saturating_sub(origin(it, clock).ok_or(InvalidTime)?),
                None => it.world.now.saturating_add(time),
            };
            Ok((deadline < it.world.now + YEAR).then_some(deadline))
        })
    }
}

/// Calls the real function, with its deadline moved from the simulated clock to the real one.
pub fn in_real_time(call: &Call, limit: Limit) -> isize {
    let (Some((Some(clock), index)), Ok(Some(deadline))) =
        (limit.parts(call), limit.deadline(call))
    else {
        return call.real();
    };
    let left = call.me.with(|it| deadline.saturating_sub(it.world.now));
    let time = to_timespec(sys::real_time(clock) + left);
    let mut moved = *call;
    moved.arguments[index] = (&raw const time).addr();
    let result = moved.real();
    if result == call.error(libc::ETIMEDOUT) {
        call.me.with(|it| it.world.now = it.world.now.max(deadline));
    }
    result
}

/// The kernel's timers are real, so an absolute time is made relative.
fn set_timer(call: &Call) -> isize {
    let times = call
        .read::<[timespec; 2]>(2)
        .filter(|_| call.int(1) == libc::TIMER_ABSTIME);
    let Some((interval, Some(at @ 1..))) =
        times.map(|[interval, at]| (interval, from_timespec(at)))
    else {
        return call.real();
    };
    // The call does not name the clock, but the two are decades apart.
    let now = call.me.with(|it| {
        let origins = [CLOCK_REALTIME, CLOCK_MONOTONIC].map(|clock| origin(it, clock).unwrap_or(0));
        origins[usize::from(at.abs_diff(origins[1]) < at.abs_diff(origins[0]))] + it.world.now
    });
    let times = [interval, to_timespec(at.saturating_sub(now).max(1))];
    let mut moved = *call;
    moved.arguments[1..3].copy_from_slice(&[0, (&raw const times).addr()]);
    moved.real()
}

pub fn give_way(me: Me, name: &'static str) -> isize {
    me.step(Op {
        yields: true,
        ..Op::new(kind::CALL, name, 0)
    });
    0
}

/// Returns the time that was left, which is 0 unless a signal handler ended the sleep.
fn sleep_until(call: &Call, deadline: u64) -> u64 {
    let wake = call.me.step(Op {
        wait: Wait::Time,
        deadline: Some(deadline),
        cancel: Cancel::Point,
        yields: true,
        is_interruptible: true,
        ..Op::new(kind::CALL, call.name(), 0)
    });
    match call.heed(wake) {
        Wake::Interrupted => call
            .me
            .with(|it| deadline.saturating_sub(it.world.now).max(1)),
        _ => 0,
    }
}

fn sleep_for(call: &Call, length: u64) -> u64 {
    sleep_until(call, call.me.with(|it| it.world.now.saturating_add(length)))
}

/// `remainder` is the index of the argument that gets the time left.
fn sleep_precisely(
    call: &Call,
    limit: Limit,
    remainder: Option<usize>,
    interrupted: fn() -> isize,
) -> isize {
    // A sleep of years is real, like `pause`.
    let Ok(Some(deadline)) = limit.deadline(call) else {
        return call.real();
    };
    match sleep_until(call, deadline) {
        0 => 0,
        left => {
            remainder.inspect(|&index| call.write(index, to_timespec(left)));
            interrupted()
        }
    }
}

fn milliseconds(count: c_int) -> Option<u64> {
    Some(u64::try_from(count).ok()? * MILLISECOND)
}

/// A wait for files is real, since another process may feed them. Without files it is a sleep.
fn poll_files(call: &Call, has_files: bool, timeout: Option<u64>) -> isize {
    if let (false, Some(length)) = (has_files, timeout) {
        return if sleep_for(call, length) == 0 {
            0
        } else {
            fail(EINTR)
        };
    }
    give_way(call.me, call.name());
    let start = call.me.with(|it| it.world.now);
    let result = call.real();
    if let (0, Some(length)) = (result, timeout) {
        call.me
            .with(|it| it.world.now = it.world.now.max(start + length));
    }
    result
}
