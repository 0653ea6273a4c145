//! Recording the lock calls, for `mylib run --profile` and `--check`. The command does all the
//! analysis, so that the program's own memory and threads are left alone. `mylib_records` defines the
//! memory that the two share.
//!
//! A waiter times its own wait, and counts itself in `waiters`. A thread that finds a waiter there
//! as it releases a lock records its hold. Work is kept outside the critical section where
//! possible. The counts order nothing, so their accesses are `Relaxed`.

mod counts;
mod follow;
mod holders;
mod holds;
mod library;
mod memory;
mod modules;
mod orders;
mod origins;
mod paths;
mod queue;
mod sites;
mod source;
mod stack;
mod subject;
mod table;
mod waiters;
mod waits;
mod walk;
mod zeros;

pub use layout::Access;
pub use waits::OpenWait;

use crate::settings;
use crate::timeout::Timeout;
use event::Call;
use holds::Taken;
use layout::Role;
use libc::{EBUSY, EOWNERDEAD, c_int};
use mylib::sys;
use mylib_records::{event, layout, unwind};
use stack::Need;
use std::sync::atomic::Ordering::Relaxed;
use subject::Subject;
use waiters::Waiters;

/// A lock that can be watched. Its methods do the locking, and record nothing.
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

    #[inline(always)]
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

#[inline(always)]
fn subject_of(lock: &impl Watched) -> Option<Subject> {
    Subject::of(lock.address())
}

#[inline(always)]
fn is_checked(subject: Subject) -> bool {
    subject.header.checks.load(Relaxed)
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
        let attempted = attempt();
        return match (attempted, timeout) {
            (EBUSY, Some(timeout)) => lock.wait(access, timeout),
            (result, _) => result,
        };
    };
    if is_checked(subject) {
        return take_checked(lock, access, timeout, &attempt);
    }
    let stack = stack::current(subject, Need::IfCheap);
    let wait = timeout.map(|timeout| move || lock.wait(access, timeout));
    let call = move || Call::new(subject.key, access, stack);
    let taken = take_timed(subject, access, stack, call, attempt, wait);
    taken
        .inspect(|_| counts::add_one(subject))
        .unwrap_or_else(|error| error)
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
        orders::forget(subject);
    }
    let stack = stack::current(subject, Need::Always);
    let call = Call {
        yields_to_writers: access == Access::Read && lock.holds_readers_back(),
        is_timed: timeout.is_none_or(|timeout| timeout.time.is_some()),
        is_shared: !lock.is_checkable(),
        ..Call::new(subject.key, access, stack)
    };
    if !call.is_timed && !call.is_shared {
        orders::note_request(subject, call);
    }
    let wait = timeout.map(|timeout| move || lock.wait(access, timeout));
    let taken = take_timed(
        subject,
        access,
        stack,
        || orders::named(call),
        attempt,
        wait,
    );
    if taken.is_ok() && !call.is_shared {
        holders::add(subject, access, stack);
    }
    if taken.is_ok() && subject.header.counts.load(Relaxed) {
        counts::add_one(subject);
    }
    taken.unwrap_or_else(|error| error)
}

/// Gives the call's result, which is `Ok` if it has taken the lock.
#[inline(always)]
fn take_timed(
    subject: Subject,
    access: Access,
    stack: u32,
    call: impl FnOnce() -> Call,
    attempt: impl Fn() -> c_int,
    wait: Option<impl Fn() -> c_int>,
) -> Result<c_int, c_int> {
    let weight = holds::draw_weight(subject);
    let is_timed = weight != 0 && Waiters::of(subject.lock).since().is_some();
    let attempted = attempt();
    let (result, stack, since) = match (attempted, wait) {
        (EBUSY, Some(wait)) => time_wait(subject.lock, call(), &wait),
        (0, _) if is_timed => (0, stack, sys::now()),
        (result, _) => (result, stack, 0),
    };
    if !is_taken(result) {
        return Err(result);
    }
    let tick = holds::tick(subject);
    let taken = Taken {
        access,
        stack,
        since,
        tick,
        weight,
    };
    holds::add(subject, taken);
    Ok(result)
}

/// Gives the result of `wait`, the stack, and the time at the end. Like the other cold paths, it
/// finds its subject afresh, so that the caller can keep its own in registers.
#[cold]
#[inline(never)]
fn time_wait(lock: usize, mut call: Call, wait: &dyn Fn() -> c_int) -> (c_int, u32, u64) {
    let Some(subject) = Subject::of(lock) else {
        return (wait(), call.stack.into(), 0);
    };
    if call.stack == 0 {
        call.stack = stack::current(subject, Need::Always) as u16;
    }
    let open_wait = waits::begin(subject, call);
    let result = match subject.header.counts.load(Relaxed) {
        true => Waiters::of(lock).count_during(open_wait.start, wait),
        false => wait(),
    };
    (result, call.stack.into(), open_wait.end())
}

/// Passes on the `result` of a call on a mutex that the thread owns already.
pub fn taken_again(lock: &impl Watched, result: c_int) -> c_int {
    if let Some(subject) =
        subject_of(lock).filter(|it| is_taken(result) && it.header.counts.load(Relaxed))
    {
        counts::add_one(subject);
    }
    result
}

/// Releases the lock with `unlock`, after which it may have been freed.
#[inline(always)]
pub fn release(lock: &impl Watched, unlock: impl FnOnce() -> c_int) -> c_int {
    release_at(lock.address(), || lock.is_checkable(), unlock)
}

#[inline(always)]
fn release_at(
    lock: usize,
    is_checkable: impl Fn() -> bool,
    unlock: impl FnOnce() -> c_int,
) -> c_int {
    let Some(subject) = Subject::of(lock) else {
        return unlock();
    };
    if is_checked(subject) && is_checkable() {
        holders::remove(subject);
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
    let length = waited.until(now).min(held);
    record_hold(
        subject.lock,
        taken.access,
        taken.stack,
        (now - length, length),
        weight,
    );
    result
}

/// Records a hold that kept a waiter waiting for `length` nanoseconds from `start`.
#[cold]
#[inline(never)]
fn record_hold(lock: usize, access: Access, stack: u32, (start, length): (u64, u64), weight: u8) {
    let Some(subject) = Subject::of(lock) else {
        return;
    };
    holds::note_timed(subject);
    let (role, stack) = match stack {
        0 => (Role::Release, stack::current(subject, Need::Always)),
        stack => (Role::Take, stack),
    };
    if let Some(site) = sites::begin(subject, role, access, stack, weight) {
        sites::end(subject.header, site, start, length, weight);
    }
}

/// glibc has locked the mutex again, inside a condition wait.
pub fn relocked(lock: &impl Watched) {
    take(lock, Access::Mutex, Some(Timeout::NEVER), || 0);
}

/// The lock has been initialised.
#[inline(never)]
pub fn initialised(lock: &impl Watched) {
    if let Some(subject) = subject_of(lock) {
        note_initialised(subject);
    }
}

#[inline(always)]
fn note_initialised(subject: Subject) {
    reset_address(subject, stack::current(subject, Need::IfCheap));
}

#[inline(never)]
pub fn destroyed(lock: &impl Watched) {
    if let Some(subject) = subject_of(lock) {
        reset_address(subject, 0);
    }
}

/// Forgets what is known of the earlier lock at this address. `origin` is the stack of the new
/// one's init, or 0.
fn reset_address(subject: Subject, origin: u32) {
    origins::set(subject.lock, origin);
    if is_checked(subject) {
        holders::forget(subject.key);
        orders::forget(subject);
    }
}

/// Begins a wait at a condition, a barrier or a semaphore, which the result's `end` ends.
#[inline(always)]
pub fn begin_wait<T>(object: &T, access: Access, is_timed: bool) -> OpenWait {
    match settings::get().is_profiling {
        true => begin_wait_at(std::ptr::from_ref(object).addr(), access, is_timed),
        false => OpenWait::default(),
    }
}

#[inline(never)]
fn begin_wait_at(object: usize, access: Access, is_timed: bool) -> OpenWait {
    let Some(subject) = Subject::of(object) else {
        return OpenWait::default();
    };
    let call = Call {
        is_timed,
        ..Call::new(subject.key, access, stack::current(subject, Need::Always))
    };
    waits::begin(
        subject,
        if is_checked(subject) {
            orders::named(call)
        } else {
            call
        },
    )
}

/// Does now whatever might later take a system call, and then makes none but `futex`.
fn enter_sandbox() {
    if !source::is_sandboxed() {
        modules::enter_relative();
        table::map_all();
        origins::map_all();
        stack::map_reserve();
        source::forbid_calls();
    }
}

pub fn start() {
    extern "C" fn note_fork() {
        memory::note_fork();
        waiters::note_fork();
    }
    let Some(header) = memory::attach() else {
        return;
    };
    if header.checks.load(Relaxed) {
        orders::prepare();
    }
    if !settings::get().may_make_system_calls {
        enter_sandbox();
    }
    // SAFETY: the handler takes no lock, and the library is never unloaded.
    unsafe { libc::pthread_atfork(None, None, Some(note_fork)) };
}
