//! Deciding, from one look at a process and the one before it, what to report and when to abort.
//!
//! A look is not made all at once, so one alone can mislead. If the next finds a thread in the very
//! same wait, with the same holders, that thread has not moved in between.
//!
//! A process is aborted only if it cannot go on. Either all its threads are blocked with no time
//! limit and it has no signal handler, or some have been in a cycle of lock waits for a long time.
//! Some programs use a lock as a semaphore, and any thread of those might yet break such a cycle.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::look::Look;
use crate::run::watch::collector;
use crate::waits::kernel::{self, Status};
use crate::waits::{Blockage, Cause, Id, Role};

/// How long a program's own handler of `SIGABRT` may take.
const TIME_TO_ABORT: Duration = Duration::from_secs(5);

/// What is known of one running process.
#[derive(Default)]
pub struct Process {
    pub is_forked: bool,
    /// Whether a thread has released a lock that another took.
    pub hands_locks_over: bool,
    /// Whether it has called `exec`, and the new program has not been heard from.
    pub has_left: bool,
    /// Our id for it, once it has been found.
    pub outer: Option<u32>,
    pub look: Look,
    at_rest_since: Option<Instant>,
    /// The troubles of the latest look that have been told.
    told: HashSet<Identity>,
    aborted_at: Option<Instant>,
}

/// A blockage's cause, and its first thread with the start of that one's wait.
type Identity = Option<(Cause, Id, Option<u64>)>;

pub struct Trouble {
    /// Without one, the threads are all blocked, but none at a lock.
    pub blockage: Option<Blockage>,
    pub is_new: bool,
    /// Whether it is reported as a deadlock, and not just as a long wait.
    pub is_deadlock: bool,
    pub is_at_rest: bool,
    pub is_hopeless: bool,
}

impl Process {
    pub fn new(is_forked: bool) -> Self {
        Self {
            is_forked,
            ..Self::default()
        }
    }

    /// Takes in the next look. A wait is long once it has outlasted `time_limit`.
    pub fn judge(&mut self, mut look: Look, time_limit: Duration) -> Vec<Trouble> {
        look.graph.is_forked = self.is_forked;
        let earlier = std::mem::replace(&mut self.look, look);
        let is_steady = |id: &Id| earlier.graph.wait_of(*id) == self.look.graph.wait_of(*id);
        let is_at_rest = self.look.rest.is_some()
            && self.look.rest == earlier.rest
            && self.look.graph.threads.keys().all(is_steady);
        self.at_rest_since = is_at_rest.then(|| self.at_rest_since.unwrap_or_else(Instant::now));
        let has_rested_long = self
            .at_rest_since
            .is_some_and(|it| it.elapsed() >= time_limit);
        let is_doomed = is_at_rest && !self.has_handlers();

        let mut troubles = Vec::new();
        for blockage in self.look.graph.blockages() {
            // Behind a lock that keeps changing hands a wait is still long.
            if blockage.cause != Cause::Chain && !blockage.threads.iter().all(is_steady) {
                continue;
            }
            let is_long = self.age_of(&blockage) >= time_limit;
            let is_lock_cycle = self.is_cycle_of_locks(&blockage) && !self.hands_locks_over;
            let is_deadlock = match blockage.cause {
                Cause::Deadlock if blockage.threads.len() > 1 && !self.hands_locks_over => true,
                // A process may be parked like this on purpose, until it is killed.
                Cause::Chain => has_rested_long,
                _ => is_at_rest || is_lock_cycle && is_long,
            };
            if is_deadlock || is_long && (blockage.cause != Cause::Chain || !is_at_rest) {
                let is_hopeless = is_deadlock && is_doomed || is_lock_cycle && is_long;
                troubles.push((Some(blockage), is_deadlock, is_hopeless));
            }
        }
        if has_rested_long && troubles.is_empty() {
            troubles.push((None, is_doomed, is_doomed));
        }
        let told = self.take_told();
        let trouble = |(blockage, is_deadlock, is_hopeless): (Option<Blockage>, _, _)| {
            let identity = blockage.as_ref().map(|blockage| {
                let wait = self.look.graph.wait_of(blockage.threads[0]);
                (
                    blockage.cause,
                    blockage.threads[0],
                    wait.and_then(|wait| wait.since),
                )
            });
            self.told.insert(identity);
            Trouble {
                blockage,
                is_new: !told.contains(&identity),
                is_deadlock,
                is_at_rest,
                is_hopeless,
            }
        };
        troubles.into_iter().map(trouble).collect()
    }

    /// What has been told, of which only the waits that go on are remembered. An idle process that
    /// wakes for each signal is told of once.
    fn take_told(&mut self) -> HashSet<Identity> {
        let told = self.told.clone();
        let goes_on = |(_, id, since)| {
            self.look
                .graph
                .wait_of(id)
                .is_some_and(|it| it.since == since)
        };
        self.told.retain(|identity| identity.is_none_or(goes_on));
        told
    }

    fn has_handlers(&self) -> bool {
        let status = self.outer.and_then(|outer| Status::of(outer).ok());
        status.is_none_or(|status| status.has_handlers())
    }

    /// For how long all the blockage's recorded waits have lasted.
    fn age_of(&self, blockage: &Blockage) -> Duration {
        let starts = blockage
            .threads
            .iter()
            .filter_map(|&id| self.look.graph.wait_of(id)?.since);
        Duration::from_nanos(
            starts
                .max()
                .map_or(0, |start| collector::now().saturating_sub(start)),
        )
    }

    /// A thread that locks a mutex twice does not count: that is how one is used as a semaphore.
    fn is_cycle_of_locks(&self, blockage: &Blockage) -> bool {
        let mut waits = blockage
            .threads
            .iter()
            .filter_map(|&id| self.look.graph.wait_of(id));
        blockage.cause == Cause::Deadlock
            && waits.all(|wait| {
                let is_upgrade = wait
                    .holders
                    .iter()
                    .any(|holder| holder.role == Role::Reader);
                wait.kind.is_lock() && (blockage.threads.len() > 1 || is_upgrade)
            })
    }

    /// Aborts the process, which we know as `outer`, in that thread if possible.
    pub fn abort(&mut self, outer: u32, thread: Option<Id>) {
        self.aborted_at = Some(Instant::now());
        let task = self.look.tasks.iter().find(|task| Some(task.id) == thread);
        let task = task.filter(|task| task.blocked_signals & kernel::bit(libc::SIGABRT) == 0);
        // SAFETY: neither call takes a pointer.
        unsafe {
            match task {
                Some(task) => _ = libc::syscall(libc::SYS_tgkill, outer, task.outer, libc::SIGABRT),
                None => _ = libc::kill(outer as libc::pid_t, libc::SIGABRT),
            }
        }
    }

    pub fn is_aborted(&self) -> bool {
        self.aborted_at.is_some()
    }

    /// Whether it has blocked, ignored or caught the signal, and is still there.
    pub fn has_survived_abort(&self) -> bool {
        let is_dumping = |outer| Status::of(outer).is_ok_and(|it| it.field("CoreDumping") == "1");
        self.aborted_at
            .is_some_and(|it| it.elapsed() >= TIME_TO_ABORT)
            && !self.outer.is_some_and(is_dumping)
    }
}
