//! Watching the lock calls, for `mylib run --profile` and `--check`.
//!
//! A waiter times its own wait, and announces itself in `waiters`. A thread that finds such a notice
//! as it releases a lock records its hold. What can be done before the lock is taken, or after it is
//! released, is. The counts order nothing, so their accesses are `Relaxed`.

mod check;
mod counts;
mod holds;
pub mod layout;
mod memory;
mod modules;
mod origins;
mod sites;
mod stack;
mod subject;
mod table;
mod waiters;
mod zeros;

pub use layout::Access;

use crate::timeout::Timeout;
use holds::Taken;
use layout::Role;
use libc::{EBUSY, EOWNERDEAD, c_int};
use mylib::sys;
use stack::Need;
use subject::Subject;
use waiters::Waiters;

/// A lock that can be watched. Its methods do the work, and tell nobody.
pub trait Watched: Sized {
    /// Takes the lock if that needs no wait, and otherwise gives `EBUSY`.
    fn attempt(&self, access: Access) -> c_int;
    fn wait(&self, access: Access, timeout: Timeout) -> c_int;

    /// Whether this is the first call since the object's bytes were given their initial value. That
    /// is the only sign that an address has a new lock, if it has no init or destroy call.
    fn is_new(&self) -> bool {
        false
    }

    /// Whether the checks can see all that happens to it.
    fn is_checkable(&self) -> bool {
        true
    }

    fn holds_readers_back(&self) -> bool {
        false
    }
}

#[inline(always)]
fn subject_of(lock: &impl Watched) -> Option<Subject> {
    Subject::of(std::ptr::from_ref(lock).addr())
}

#[inline(always)]
fn is_taken(result: c_int) -> bool {
    matches!(result, 0 | EOWNERDEAD)
}

/// Makes a lock call.
#[inline(always)]
pub fn acquire(lock: &impl Watched, access: Access, timeout: Timeout) -> c_int {
    take(lock, access, Some(timeout), || lock.attempt(access))
}

/// Makes a try, which `attempt` carries out.
#[inline(always)]
pub fn try_acquire(lock: &impl Watched, access: Access, attempt: impl Fn() -> c_int) -> c_int {
    take(lock, access, None, attempt)
}

/// A call with no `timeout` at all is a try.
#[inline(always)]
fn take(
    lock: &impl Watched,
    access: Access,
    timeout: Option<Timeout>,
    attempt: impl Fn() -> c_int,
) -> c_int {
    let Some(subject) = subject_of(lock) else {
        return match (attempt(), timeout) {
            (EBUSY, Some(timeout)) => lock.wait(access, timeout),
            (result, _) => result,
        };
    };
    if check::is_on(&subject) && lock.is_checkable() {
        return take_checked(lock, access, timeout, &attempt);
    }
    let stack = stack::current(subject, Need::IfCheap);
    let wait = timeout.map(|timeout| move || lock.wait(access, timeout));
    take_counted(subject, access, stack, attempt, wait)
}

#[cold]
#[inline(never)]
fn take_checked(
    lock: &impl Watched,
    access: Access,
    timeout: Option<Timeout>,
    attempt: &dyn Fn() -> c_int,
) -> c_int {
    let subject = subject_of(lock).expect("the caller has found it");
    if lock.is_new() {
        check::forget(subject.lock);
    }
    let stack = stack::current(subject, Need::Always);
    let yields_to_writers = access == Access::Read && lock.holds_readers_back();
    let call = check::describe(subject.lock, access, yields_to_writers, stack);
    if timeout.is_some_and(|timeout| timeout.time.is_none()) {
        check::asks(subject.profile, call);
    }
    let wait = timeout.map(|timeout| {
        move || match timeout.time {
            Some(_) => lock.wait(access, timeout),
            None => check::wait(subject.profile, call, &|timeout| lock.wait(access, timeout)),
        }
    });
    let result = take_counted(subject, access, stack, attempt, wait);
    if is_taken(result) {
        check::took(call);
    }
    result
}

#[inline(always)]
fn take_counted(
    subject: Subject,
    access: Access,
    stack: u32,
    attempt: impl Fn() -> c_int,
    wait: Option<impl Fn() -> c_int>,
) -> c_int {
    let weight = holds::draw_weight(subject);
    let is_timed = weight != 0 && Waiters::of(subject.lock).since().is_some();
    let (result, stack, since) = match (attempt(), wait) {
        (EBUSY, Some(wait)) => time(subject.lock, access, stack, &wait),
        (0, _) if is_timed => (0, stack, sys::now()),
        (result, _) => (result, stack, 0),
    };
    if is_taken(result) {
        let tick = holds::tick(subject);
        counts::add_one(subject);
        holds::add(
            subject,
            Taken {
                access,
                stack,
                since,
                tick,
                weight,
            },
        );
    }
    result
}

/// Gives the result of `wait`, the stack, and the time at the end. Like the other cold paths, it
/// finds its subject afresh, so that the caller can keep its own in registers.
#[cold]
#[inline(never)]
fn time(lock: usize, access: Access, stack: u32, wait: &dyn Fn() -> c_int) -> (c_int, u32, u64) {
    let Some(subject) = Subject::of(lock) else {
        return (wait(), stack, 0);
    };
    let stack = match stack {
        0 => stack::current(subject, Need::Always),
        known => known,
    };
    let site = sites::begin(subject, Role::Wait, access, stack, 1);
    let start = sys::now();
    let result = Waiters::of(lock).among(start, wait);
    let end = sys::now();
    if let Some(site) = site {
        sites::end(site, end - start, 1);
    }
    (result, stack, end)
}

/// Passes on the `result` of a call on a mutex that the thread owns already.
pub fn taken_again(lock: &impl Watched, result: c_int) -> c_int {
    if let Some(subject) = subject_of(lock).filter(|_| is_taken(result)) {
        counts::add_one(subject);
    }
    result
}

/// Releases the lock with `unlock`, after which it may have been freed.
#[inline(always)]
pub fn release(lock: &impl Watched, unlock: impl FnOnce() -> c_int) -> c_int {
    let Some(subject) = subject_of(lock) else {
        return unlock();
    };
    if check::is_on(&subject) {
        check::releases(subject.lock);
    }
    let Some(taken) = holds::remove(subject) else {
        return unlock();
    };
    let long_time = taken.long_time(subject);
    let is_of_interest = taken.weight != 0 || long_time.is_some();
    let Some(waited) = is_of_interest
        .then(|| Waiters::of(subject.lock).since())
        .flatten()
    else {
        return unlock();
    };
    let now = sys::now();
    let result = unlock();
    let (held, weight) = match (taken.weight, long_time) {
        (0, Some(long_time)) => (long_time, 1),
        (_, Some(_)) => (now - taken.since, 1),
        (weight, None) => (now - taken.since, weight),
    };
    blame(
        subject.lock,
        taken.access,
        taken.stack,
        waited.until(now).min(held),
        weight,
    );
    result
}

#[cold]
#[inline(never)]
fn blame(lock: usize, access: Access, stack: u32, nanoseconds: u64, weight: u8) {
    let Some(subject) = Subject::of(lock) else {
        return;
    };
    holds::note_timed(subject);
    let (role, stack) = match stack {
        0 => (Role::Release, stack::current(subject, Need::Always)),
        stack => (Role::Take, stack),
    };
    if let Some(site) = sites::begin(subject, role, access, stack, weight) {
        sites::end(site, nanoseconds, weight);
    }
}

/// glibc has taken the lock back, inside a condition wait.
pub fn retaken(lock: &impl Watched) {
    take(lock, Access::Mutex, Some(Timeout::NEVER), || 0);
}

/// The lock has been initialised.
#[inline(never)]
pub fn made(lock: &impl Watched) {
    if let Some(subject) = subject_of(lock) {
        begin_life(&subject, stack::current(subject, Need::IfCheap));
    }
}

#[inline(never)]
pub fn destroyed(lock: &impl Watched) {
    if let Some(subject) = subject_of(lock) {
        begin_life(&subject, 0);
    }
}

fn begin_life(subject: &Subject, origin: u32) {
    origins::set(subject.lock, origin);
    if check::is_on(subject) {
        check::forget(subject.lock);
    }
}

pub fn start() {
    extern "C" fn note_fork() {
        memory::note_fork();
        waiters::note_fork();
    }
    memory::attach();
    stack::prepare();
    origins::prepare();
    // SAFETY: the handler takes no lock, and the library is never unloaded.
    unsafe { libc::pthread_atfork(None, None, Some(note_fork)) };
}
