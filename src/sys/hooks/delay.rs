//! Stopping a thread where a preemption could, but far more often. Times are in nanoseconds.

use super::{HAS_DELAYS, random};
use crate::sys::syscall;
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

/// A thread that has just come to the library is delayed once in one of these numbers of chances.
/// Most races need one thread to stop while another runs straight through.
const PERIODS: [u32; 4] = [6, 24, 100, 1000];
/// Delays get rarer while a thread stays in the library, so that loops of thousands of calls end.
const CHANCES_PER_LONGER_PERIOD: u32 = 2;
const LONGEST_PERIOD: u32 = 4000;
/// A thread has left the library if it has had no chance of a delay for this long.
const ABSENCE: u64 = 5_000;

/// A thread's present stay in the library.
#[derive(Default)]
struct Stay {
    period: Cell<u32>,
    chances: Cell<u32>,
    last_chance: Cell<u64>,
}

crate::sys::per_thread!(unsafe fn stay() -> Stay);

/// Makes an atomic access.
#[inline(always)]
pub fn around_access<T>(access: impl FnOnce() -> T) -> T {
    around(chance_at_access, access)
}

/// Makes a futex call.
#[inline(always)]
pub fn around_futex<T>(call: impl FnOnce() -> T) -> T {
    around(chance_at_futex, call)
}

#[inline(always)]
fn around<T>(chance: fn(), step: impl FnOnce() -> T) -> T {
    if !HAS_DELAYS.load(Relaxed) {
        return step();
    }
    chance();
    let result = step();
    chance();
    result
}

#[inline(never)]
fn chance_at_access() {
    let (stay, time) = (stay(), now());
    if time.wrapping_sub(stay.last_chance.replace(time)) > ABSENCE {
        let choice = random::below(PERIODS.len() as u32);
        stay.period.set(PERIODS[choice as usize]);
        stay.chances.set(0);
    }
    let chances = stay.chances.replace(stay.chances.get().saturating_add(1));
    let period = stay.period.get() + chances / CHANCES_PER_LONGER_PERIOD;
    if random::below(period.min(LONGEST_PERIOD)) == 0 {
        delay();
        stay.last_chance.set(now());
    }
}

/// A futex call acts on a state that was read earlier. So delays are frequent here, and often long
/// enough for another thread to come and go to sleep.
#[inline(never)]
fn chance_at_futex() {
    match random::below(8) {
        0 => delay(),
        1 => sleep(random::below(500_000)),
        _ => {}
    }
}

/// Most delays let other threads make a few calls. The longest outlast the few milliseconds after
/// which the locks take a waiter to be suspended.
fn delay() {
    match random::below(256) {
        0..64 => spin(random::below(4_000)),
        64..96 => crate::sys::yield_now(),
        96..208 => sleep(random::below(60_000)),
        208..248 => sleep(random::below(400_000)),
        248..255 => sleep(random::below(2_000_000)),
        _ => sleep(random::below(10_000_000)),
    }
}

fn spin(length: u32) {
    let end = now() + u64::from(length);
    while now() < end {}
}

/// libc's own function would be a cancellation point.
fn sleep(length: u32) {
    let time: [libc::c_long; 2] = [0, length as libc::c_long];
    // SAFETY: the call only reads the time.
    let _ = unsafe { syscall(libc::SYS_nanosleep, [&raw const time as usize]) };
}

/// The library's own clock may use the atomics that are being delayed.
fn now() -> u64 {
    // SAFETY: zeros are a valid time, and the call writes only to that.
    let time = unsafe {
        let mut time = std::mem::zeroed();
        libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time);
        time
    };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}
