//! A simulated thread's system calls.

use super::cache::Access;
use super::computer::{State, catch_up, with};
use super::cpu;
use crate::threads::suspend;

/// Makes a call, whose work is done between entering the kernel and leaving it.
fn system_call<T>(call: impl FnOnce() -> T) -> T {
    let half = with(|state, id| {
        let thread = state.thread(id);
        thread.now = thread.now.max(thread.stores_done);
        state.scheduler.costs.system_call / 2
    });
    cpu::work_about(half);
    catch_up();
    let result = call();
    cpu::work_about(half);
    result
}

/// Spins for the kernel's lock on a futex's sleepers. Taking it and working on their list each
/// move a line. It is held for `longer` too.
fn lock_sleepers(state: &mut State, id: u32, word: usize, longer: u64) {
    let (futex, scheduler) = (state.futexes.entry(word).or_default(), &mut state.scheduler);
    let core = scheduler.threads[id as usize].core;
    let last = std::mem::replace(&mut futex.last_core, core);
    let transfer = match last {
        _ if last == core => 0,
        _ if scheduler.socket_of(last) == scheduler.socket_of(core) => scheduler.costs.transfer,
        _ => scheduler.costs.far_transfer,
    };
    let thread = &mut scheduler.threads[id as usize];
    thread.now = thread.now.max(futex.locked_until) + 2 * transfer;
    futex.locked_until = thread.now + longer;
}

/// Sleeps on `word` if it `holds` what the caller expects. Returns false at the deadline.
pub fn futex_wait(word: usize, holds: impl Fn() -> bool, mask: u32, deadline: Option<u64>) -> bool {
    system_call(|| wait(word, holds, mask, deadline))
}

fn wait(word: usize, holds: impl Fn() -> bool, mask: u32, deadline: Option<u64>) -> bool {
    with(|state, id| {
        let core = state.thread(id).core;
        let misses = !state.caches.line(word).is_hit(core, Access::Load);
        let reading = u64::from(misses) * state.scheduler.costs.transfer;
        lock_sleepers(state, id, word, reading);
    });
    cpu::access(word, Access::Load);
    catch_up();
    if !holds() {
        return true;
    }
    with(|state, id| {
        let futex = state.futexes.entry(word).or_default();
        futex.sleepers.push_back((id, mask));
        let slack = state.scheduler.costs.timer_slack;
        let alarm = deadline.map(|deadline| deadline.saturating_add(slack));
        state.scheduler.sleep(id, alarm);
    });
    suspend();
    with(|state, id| {
        let has_timed_out = state.thread(id).has_timed_out;
        if has_timed_out {
            let futex = state.futexes.entry(word).or_default();
            futex.sleepers.retain(|&(sleeper, _)| sleeper != id);
        }
        !has_timed_out
    })
}

/// Wakes up to `count` of the sleepers on `word` that share a bit with `mask`, oldest first.
pub fn futex_wake(word: usize, count: u32, mask: u32) -> usize {
    system_call(|| wake(word, count, mask))
}

fn wake(word: usize, count: u32, mask: u32) -> usize {
    let has_users = with(|state, id| {
        let now = state.thread(id).now;
        let has_users = (state.futexes.get(&word))
            .is_some_and(|futex| !futex.sleepers.is_empty() || futex.locked_until > now);
        if has_users {
            lock_sleepers(state, id, word, 0);
        }
        has_users
    });
    if !has_users {
        return 0;
    }
    catch_up();
    with(|state, id| {
        let (mut woken, threads) = (Vec::new(), &state.scheduler.threads);
        let futex = state.futexes.entry(word).or_default();
        let mut passed = 0;
        futex.sleepers.retain(|&(sleeper, its_mask)| {
            let is_reached = woken.len() < count as usize;
            let wakes = is_reached && its_mask & mask != 0 && threads[sleeper as usize].is_asleep;
            if wakes {
                woken.push(sleeper);
            }
            passed += u64::from(is_reached && !wakes);
            !wakes
        });
        // The kernel's lock is held during the walk.
        let walk = state.scheduler.costs.walk_past(passed);
        futex.locked_until += walk;
        state.thread(id).now += walk;
        state.scheduler.wake(id, &woken);
        state.wakes += woken.len() as u64;
        woken.len()
    })
}

/// Moves the oldest sleeper on `from` to `to`. It must have no deadline.
pub fn futex_requeue(from: usize, to: usize) {
    system_call(|| {
        with(|state, id| [from, to].map(|word| lock_sleepers(state, id, word, 0)));
        catch_up();
        with(|state, _| {
            let sleeper = state.futexes.entry(from).or_default().sleepers.pop_front();
            state
                .futexes
                .entry(to)
                .or_default()
                .sleepers
                .extend(sleeper);
        });
    });
}

pub fn yield_now() {
    let has_rivals = || with(|state, id| state.scheduler.has_rivals(id));
    cpu::work_about(with(|state, id| {
        state.thread(id).is_polling = true;
        state.scheduler.costs.lone_yield
    }));
    if has_rivals() {
        catch_up();
    }
    if has_rivals() {
        with(|state, id| state.scheduler.rotate(id));
        suspend();
    }
}

/// Takes the calling thread off its core for that many nanoseconds.
pub fn sleep(nanos: u64) {
    system_call(|| {
        with(|state, id| {
            let alarm = state.thread(id).now + nanos;
            state.scheduler.sleep(id, Some(alarm));
        });
        suspend();
    });
}
