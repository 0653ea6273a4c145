//! What a simulated thread's instructions cost.
//!
//! Threads take effect in the order of time, with one shortcut: a thread whose accesses hit lines
//! that have long been in place runs a little ahead of the others. Memory stays sequentially
//! consistent whatever the order, so that can only shift a time by the lead.

use super::cache::{Access, Transfer};
pub use super::computer::is_running;
use super::computer::{State, catch_up, with};

/// The lead is at most this many nanoseconds, and this fraction of the time since the line moved.
const LONGEST_LEAD: u64 = 1_000;
const LEAD_DIVISOR: u64 = 32;
/// Loads and stores that hit go several to a nanosecond.
const HITS_PER_NANO: u64 = 4;
/// Work and transfers vary by this fraction either way, or threads would march in step.
const JITTER_DIVISOR: u64 = 8;

fn jitter(random: &mut fastrand::Rng, length: u64) -> u64 {
    let spread = length / JITTER_DIVISOR;
    length - spread + random.u64(..=2 * spread)
}

/// Returns at the moment when the access takes effect.
#[inline]
pub fn access(address: usize, access: Access) {
    if !with(|state, id| hit_ahead(state, id, address, access)) {
        access_in_order(address, access);
    }
}

#[inline]
fn hit_ahead(state: &mut State, id: u32, address: usize, access: Access) -> bool {
    state.effort += 1;
    let (time, update) = (state.scheduler.time, state.scheduler.costs.update);
    let thread = &mut state.scheduler.threads[id as usize];
    thread.now = match access {
        Access::Update => thread.now.max(thread.stores_done) + update,
        _ => thread.now + u64::from(state.effort.is_multiple_of(HITS_PER_NANO)),
    };
    let line = state.caches.line(address);
    let lead = LONGEST_LEAD.min(time.saturating_sub(line.free_at) / LEAD_DIVISOR);
    !std::mem::take(&mut thread.is_polling)
        && thread.now <= time + lead
        && line.is_hit(thread.core, access)
}

fn access_in_order(address: usize, access: Access) {
    catch_up();
    let Some(way_back) = with(|state, id| request(state, id, address, access)) else {
        return;
    };
    catch_up();
    with(|state, id| {
        let core = state.thread(id).core;
        state.caches.line(address).give(core, access);
        state.thread(id).now += way_back;
    });
}

/// Asks for the line if the core lacks it. If the thread has to wait, it is moved to the middle of
/// the transfer, when the line leaves its holders, and this returns the rest.
fn request(state: &mut State, id: u32, address: usize, access: Access) -> Option<u64> {
    let (core, now) = (state.thread(id).core, state.thread(id).now);
    let line = state.caches.line(address);
    if line.is_hit(core, access) {
        return None;
    }
    let scheduler = &mut state.scheduler;
    let vary = |length| jitter(&mut state.random, length);
    let Transfer { start, length } = line.request(
        scheduler.socket_of(core),
        access,
        now,
        &scheduler.costs,
        vary,
    );
    let thread = &mut scheduler.threads[id as usize];
    if access == Access::Store && start == now {
        line.give(core, access);
        thread.stores_done = thread.stores_done.max(now + length);
        return None;
    }
    thread.now = start + length / 2;
    Some(length - length / 2)
}

/// Keeps the calling thread busy for that many nanoseconds of CPU time.
#[inline]
pub fn work(nanos: u64) {
    with(|state, id| state.thread(id).now += nanos);
}

/// Computes for about that many steps.
pub(super) fn take_steps(steps: u32) {
    work_about(with(|state, _| {
        u64::from(steps) * state.scheduler.costs.thousand_steps / 1000
    }));
}

pub(super) fn work_about(nanos: u64) {
    with(|state, id| state.thread(id).now += jitter(&mut state.random, nanos));
}

/// The cost of calling the library.
pub(super) fn call() {
    with(|state, id| state.thread(id).now += state.scheduler.costs.call);
}

pub fn pause() {
    with(|state, id| {
        state.thread(id).now += state.scheduler.costs.spin_pause;
        state.thread(id).is_polling = true;
    });
}

/// The calling thread's time, at no cost to it. It may be preempted in work that lies behind it.
pub(super) fn time() -> u64 {
    if with(|state, id| state.thread(id).now > state.scheduler.time + LONGEST_LEAD) {
        catch_up();
    }
    with(|state, id| state.thread(id).now)
}

pub fn read_clock() -> u64 {
    with(|state, id| {
        state.effort += 1;
        state.thread(id).now += state.scheduler.costs.clock_reading;
    });
    time()
}

pub fn core() -> u32 {
    with(|state, id| state.thread(id).core)
}

pub fn socket() -> u32 {
    let core = core();
    with(|state, _| state.scheduler.socket_of(core))
}

/// As on a real machine, the library knows only the cores on which it has noted a thread.
pub fn cores_noted() -> u32 {
    with(|state, _| state.noted.1.max(1))
}

pub fn note_core() {
    let core = core() as usize;
    with(|state, _| {
        let (is_noted, count) = &mut state.noted;
        *count += u32::from(!std::mem::replace(&mut is_noted[core], true));
    });
}
