//! One look at a running process: its records and the kernel's view, as a graph of waits.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use mylib_records::event::Call;
use mylib_records::layout::{Access, Profile};

use crate::run::watch::Memory;
use crate::run::watch::collector::{self, OpenWait};
use crate::waits::kernel::{self, State, Status, Task};
use crate::waits::{Graph, Holder, Id, Kind, Presence, Role, Thread, Wait};

/// A thread whose wait is shorter than this many nanoseconds counts as running.
const SHORTEST_WAIT: u64 = 20_000_000;

/// The threads of one process that have records, and their waits.
pub type Threads = BTreeMap<Id, Option<OpenWait>>;

/// The records of all the processes at one moment.
pub struct Records {
    /// By process id.
    pub processes: HashMap<u32, Threads>,
    /// By key, for the locks that are waited for: each thread, its stack, and whether it reads.
    holders: HashMap<u64, Vec<(Id, u16, bool)>>,
}

#[derive(Default)]
pub struct Look {
    /// It has no stacks, and no names of objects, since most looks find nothing to tell.
    pub graph: Graph,
    pub calls: BTreeMap<Id, Call>,
    /// The stack with which a thread took the lock that has a key.
    pub takings: HashMap<(Id, u64), u16>,
    pub tasks: Vec<Task>,
    /// If every thread is blocked with no time limit: for each, a number that changes when it runs.
    pub rest: Option<Vec<(Id, u64)>>,
}

impl Records {
    pub fn read(profile: &Profile) -> Self {
        let (mut processes, mut holders) = (HashMap::<_, Threads>::new(), HashMap::new());
        let now = collector::now();
        for record in collector::records(profile)
            .iter()
            .filter(|it| it.is_alive())
        {
            let wait =
                OpenWait::of(record).filter(|it| now.saturating_sub(it.since) >= SHORTEST_WAIT);
            let locks = wait.filter(|wait| wait.call.access.is_lock());
            holders.extend(locks.map(|wait| (wait.call.key, Vec::new())));
            let threads = processes
                .entry(record.process_id.load(Relaxed))
                .or_default();
            threads.insert(record.id.load(Relaxed), wait);
        }
        let entries = if holders.is_empty() {
            &[]
        } else {
            profile.holders.used()
        };
        for entry in entries {
            // Pairs with the store that ends the entry.
            if let thread @ 1.. = entry.thread.load(Acquire)
                && let Some(list) = holders.get_mut(&entry.key.load(Relaxed))
            {
                list.push((
                    thread,
                    entry.stack.load(Relaxed),
                    entry.reads.load(Relaxed) != 0,
                ));
            }
        }
        Self { processes, holders }
    }
}

/// A wait with no names and no holders.
pub fn wait_of(call: &Call) -> Wait {
    let (kind, access) = match call.access {
        Access::Mutex => (Kind::Mutex, None),
        Access::Read => (Kind::Rwlock, Some("read")),
        Access::Write => (Kind::Rwlock, Some("write")),
        Access::Spin => (Kind::Spinlock, None),
        Access::Condition => (Kind::Condition, None),
        Access::Barrier => (Kind::Barrier, None),
        Access::Semaphore => (Kind::Semaphore, None),
    };
    Wait {
        access,
        is_timed: call.is_timed,
        is_shared: call.is_shared,
        ..Wait::new(kind, Some(call.address()))
    }
}

impl Look {
    /// `outer` is our id for the process, if it has been found.
    pub fn new(records: &Records, threads: &Threads, outer: Option<u32>) -> Self {
        let mut look = Self::default();
        for (&id, open) in threads {
            let wait = open.map(|open| look.add_wait(id, open, records, threads));
            look.graph.threads.entry(id).or_default().wait = wait;
        }
        look.tasks.extend(outer.into_iter().flat_map(kernel::tasks));
        look.add_tasks();
        look
    }

    pub fn is_forbidden(&self) -> bool {
        self.tasks
            .iter()
            .any(|task| task.call == State::Forbidden && !task.has_exited())
    }

    fn add_wait(&mut self, id: Id, open: OpenWait, records: &Records, threads: &Threads) -> Wait {
        let (call, mut wait) = (open.call, wait_of(&open.call));
        self.calls.insert(id, call);
        wait.since = Some(open.since);
        let holders = records
            .holders
            .get(&call.key)
            .filter(|_| call.access.is_lock());
        for &(thread, stack, reads) in holders.into_iter().flatten() {
            if !(reads && call.access == Access::Read) {
                let role = if reads { Role::Reader } else { Role::Owner };
                let presence = if threads.contains_key(&thread) {
                    Presence::Here
                } else {
                    Presence::Exited
                };
                wait.holders.push(Holder::new(thread, role, presence));
                self.takings.insert((thread, call.key), stack);
            }
        }
        if call.yields_to_writers && wait.holders.is_empty() {
            let writes =
                |other: &OpenWait| other.call.key == call.key && other.call.access == Access::Write;
            let writers = threads
                .iter()
                .filter(|(_, other)| other.as_ref().is_some_and(writes));
            (wait.holders).extend(
                writers.map(|(&id, _)| Holder::new(id, Role::WaitingWriter, Presence::Here)),
            );
        }
        wait
    }

    fn add_tasks(&mut self) {
        let ids: std::collections::HashSet<_> = self.tasks.iter().map(|task| task.id).collect();
        let mut rest = (!self.tasks.iter().all(Task::has_exited)).then(Vec::new);
        for task in self.tasks.iter().filter(|task| !task.has_exited()) {
            let thread: &mut Thread = self.graph.threads.entry(task.id).or_default();
            thread.name = (task.name != self.tasks[0].name).then(|| task.name.clone());
            match (&mut thread.wait, task.sleep()) {
                (Some(wait), Some(sleep)) => wait.is_shared |= !sleep.is_private,
                (Some(_), None) => {}
                (None, _) => thread.wait = task.wait(|id| ids.contains(&id)),
            }
            // A thread cannot get a lock that is held, whether it sleeps, naps or spins.
            let locked_out = (thread.wait.as_ref())
                .filter(|wait| !wait.is_timed && !wait.is_shared && !wait.holders.is_empty());
            let mark = (locked_out.and_then(|wait| wait.since)).or(task
                .is_at_rest(|id| ids.contains(&id))
                .then_some(task.sleeps));
            rest = rest.zip(mark).map(|(mut rest, mark)| {
                rest.push((task.id, mark));
                rest
            });
        }
        self.rest = rest;
    }
}

/// Our id for the process that knows itself as `id`. Searching all is for one in a container.
pub fn locate(memory: &Memory, id: u32, may_search: bool) -> Option<u32> {
    let is_it = |&outer: &u32| {
        Status::of(outer).is_ok_and(|status| status.own_id() == Some(id))
            && match kernel::maps(outer) {
                Ok((_, maps)) => memory.is_in(&maps),
                Err(error) => {
                    error.kind() == io::ErrorKind::PermissionDenied && is_descendant(outer)
                }
            }
    };
    let search = || may_search.then(|| kernel::numbers_in("/proc").into_iter().find(is_it))?;
    Some(id).filter(is_it).or_else(search)
}

fn is_descendant(process: u32) -> bool {
    let parent = |&process: &u32| Status::of(process).ok()?.number("PPid");
    std::iter::successors(parent(&process), parent).any(|it| it == std::process::id())
}
