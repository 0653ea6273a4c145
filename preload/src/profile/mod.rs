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
        return take_checked(subject, lock, access, timeout, &attempt);
    }
    let stack = stack::current(&subject, Need::IfCheap);
    let wait = timeout.map(|timeout| move || lock.wait(access, timeout));
    take_counted(subject, access, stack, attempt, wait)
}

#[cold]
#[inline(never)]
fn take_checked(
    subject: Subject,
    lock: &impl Watched,
    access: Access,
    timeout: Option<Timeout>,
    attempt: &dyn Fn() -> c_int,
) -> c_int {
    if lock.is_new() {
        check::forget(subject.lock);
    }
    let stack = stack::current(&subject, Need::Always);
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
    let has_waiters = Waiters::of(subject.lock).since().is_some();
    let mut taken = Taken {
        access,
        stack,
        since: 0,
    };
    let result = match (attempt(), wait) {
        (EBUSY, Some(wait)) => time(&subject, &mut taken, &wait),
        (0, _) if has_waiters => {
            taken.since = sys::now();
            0
        }
        (result, _) => result,
    };
    if is_taken(result) {
        counts::add_one(subject);
        holds::add(subject, taken);
    }
    result
}

#[cold]
#[inline(never)]
fn time(subject: &Subject, taken: &mut Taken, wait: &dyn Fn() -> c_int) -> c_int {
    if taken.stack == 0 {
        taken.stack = stack::current(subject, Need::Always);
    }
    let site = sites::begin(*subject, Role::Wait, taken.access, taken.stack);
    let start = sys::now();
    let result = Waiters::of(subject.lock).among(start, wait);
    taken.since = sys::now();
    if let Some(site) = site {
        sites::end(site, taken.since - start);
    }
    result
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
    let waited = Waiters::of(subject.lock)
        .since()
        .map(|since| (since, sys::now()));
    let result = unlock();
    if let (Some(taken), Some((since, now))) = (holds::remove(subject), waited) {
        blame(&subject, taken, since.until(now).min(now - taken.since));
    }
    result
}

#[inline(never)]
fn blame(subject: &Subject, taken: Taken, nanoseconds: u64) {
    let (role, stack) = match taken.stack {
        0 => (Role::Release, stack::current(subject, Need::Always)),
        stack => (Role::Take, stack),
    };
    if let Some(site) = sites::begin(*subject, role, taken.access, stack) {
        sites::end(site, nanoseconds);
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
        begin_life(&subject, stack::current(&subject, Need::IfCheap));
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
    // SAFETY: the handler takes no lock, and the library is never unloaded.
    unsafe { libc::pthread_atfork(None, None, Some(note_fork)) };
}
