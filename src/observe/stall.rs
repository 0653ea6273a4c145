//! Waits that last. A sleeper wakes up now and then to see whether it has something to say.
//!
//! A thread that asks for a lock that it holds is not always lost: another thread may release the
//! lock for it. So the program is aborted once no other thread can run. Only a request for the
//! write lock is given up on sooner: at the time limit, if the program has never handed a lock over.

use super::episodes;
use super::holds::{self, Access, SelfWait};
use super::ledger::Ledger;
use super::process::{self, Thread};
use super::report::Site;
use super::tools::TOOLS;
use crate::sys::futex::Word;
use crate::sys::{self, Deadline};
use std::cell::Cell;
use std::fmt;
use std::ptr::NonNull;
use std::time::Duration;

/// A thread that waits for itself surveys the others, which is slow, after the first of these.
/// The pauses then double up to the second.
const FIRST_SURVEY: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// What a thread is waiting for.
#[derive(Clone, Copy)]
pub enum Wanted {
    /// `forever` if it has no deadline.
    Lock {
        access: Access,
        forever: bool,
    },
    Peers {
        threads: u32,
        has_ids: bool,
    },
    Signal,
}

#[derive(Clone, Copy)]
struct Wait {
    site: Site,
    wanted: Wanted,
    /// When it first slept.
    since: Option<u64>,
    /// How long after that to review it next, if at all.
    next_review: Option<Duration>,
    has_spoken: bool,
}

// The wait of the innermost observed call. It is on the stack, as thread-local space is scarce.
sys::per_thread!(unsafe fn current() -> Cell<Option<NonNull<Cell<Option<Wait>>>>>);

/// Runs `body`, which may [`begin`] and [`end`] waits.
pub fn watch(body: &mut dyn FnMut()) {
    let wait = Cell::new(None);
    let outer = current().replace(Some(NonNull::from(&wait)));
    body();
    current().set(outer);
}

fn replace(wait: Option<Wait>) -> Option<Wait> {
    // SAFETY: `watch` keeps the cell alive for as long as `current` points to it.
    unsafe { current().get()?.as_ref() }.replace(wait)
}

/// From here until [`end`] the thread must not use the ledger, which a review locks.
#[inline(never)]
pub fn begin(site: Site, wanted: Wanted) {
    replace(Some(Wait {
        site,
        wanted,
        since: None,
        next_review: Some(FIRST_SURVEY.min(TOOLS.wait().time_limit)),
        has_spoken: false,
    }));
}

pub fn end() {
    replace(None);
}

/// Stands in for [`sys::futex::wait`].
pub fn sleep(word: Word, expected: u32, mask: u32, deadline: Option<&Deadline>) -> bool {
    // Taken out, so that a sleep inside a review is a plain one.
    let mut wait = replace(None);
    let defers_signals = TOOLS.wait().detector.defers_signals();
    let outcome = loop {
        // A signal always interrupts a timed sleep, and libc's clock then runs its handler.
        let pause = [
            wait.as_mut().and_then(Wait::time_to_next_review),
            defers_signals.then_some(LONGEST_PAUSE),
        ];
        let alarm = (pause.into_iter().flatten().min())
            .filter(|&pause| deadline.is_none_or(|deadline| deadline.remaining() > pause))
            .map(Deadline::after);
        let was_woken = sys::futex::wait(word, expected, mask, alarm.as_ref().or(deadline));
        if defers_signals {
            let _ = std::time::Instant::now();
        }
        if was_woken || alarm.is_none() {
            break was_woken;
        }
    };
    replace(wait);
    outcome
}

/// How long a thread that may be lost waits before it looks again.
fn pause_after(waited: Duration) -> Duration {
    waited.clamp(FIRST_SURVEY, LONGEST_PAUSE)
}

/// Whether to give up on a thread that waits for its own hold. A long wait has outlasted the time limit.
fn is_self_wait_hopeless(access: Access, is_long: bool) -> bool {
    process::others_are_at_rest()
        || (is_long && access == Access::Write && !holds::program_hands_locks_over())
}

impl Wait {
    /// Reviews the wait first if that is due.
    fn time_to_next_review(&mut self) -> Option<Duration> {
        let now = sys::now();
        let waited = Duration::from_nanos(now - *self.since.get_or_insert(now));
        if waited >= self.next_review? {
            self.review(waited);
        }
        Some(self.next_review?.saturating_sub(waited))
    }

    fn review(&mut self, waited: Duration) {
        let time_limit = TOOLS.wait().time_limit;
        let is_long = waited >= time_limit;
        let self_wait = self.abort_if_hopeless(is_long);
        if is_long && !self.has_spoken {
            self.has_spoken = true;
            self.speak(self_wait.as_ref(), time_limit);
        }
        let next_survey = self_wait.map(|_| waited + pause_after(waited));
        let next_notice = (!is_long).then_some(time_limit);
        self.next_review = next_survey.into_iter().chain(next_notice).min();
    }

    /// Returns the caller's own hold, if that is what it waits for and there is still hope.
    fn abort_if_hopeless(&self, is_long: bool) -> Option<SelfWait> {
        let Wanted::Lock {
            access,
            forever: true,
        } = self.wanted
        else {
            return None;
        };
        SelfWait::find(self.site.object, access)?;
        let is_hopeless = is_self_wait_hopeless(access, is_long);
        // Another thread may have released the lock before it came to rest.
        let self_wait = SelfWait::find(self.site.object, access)?;
        if is_hopeless {
            self.site
                .abort(format_args!("{self_wait}"), self_wait.mend());
        }
        Some(self_wait)
    }

    fn speak(&self, self_wait: Option<&SelfWait>, time_limit: Duration) {
        let (me, site) = (Thread::current(), self.site);
        if let Some(self_wait) = self_wait {
            let mend = self_wait.mend();
            site.report(format_args!(
                "{self_wait}, and has waited {time_limit:?} for another thread to release it. {mend}. Still waiting."
            ));
        } else if Ledger::of(site.object).is_due_a_notice(time_limit) {
            site.report(format_args!(
                "{me} has waited {time_limit:?}: {self}. Still waiting."
            ));
        }
    }
}

/// What the wait is for.
impl fmt::Display for Wait {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let object = self.site.object;
        match self.wanted {
            Wanted::Lock { access, .. } => holds::describe(object, access, out),
            Wanted::Peers { threads, has_ids } => episodes::describe(object, threads, has_ids, out),
            Wanted::Signal => write!(out, "no signal has come for it"),
        }
    }
}
