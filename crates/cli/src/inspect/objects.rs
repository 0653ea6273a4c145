//! What a thread waits for, and who has it.
//!
//! The function that the program has called gives the kind of object. The futex on which the thread
//! sleeps lies at a known place in that object, and so does the holder's id:
//!
//! | Object | glibc's futex | Our futex | The holder |
//! |---|---|---|---|
//! | Mutex | 0 | 0 | 8 |
//! | Rwlock | 0, 8 or 12 | 0, or 8 in its queue | 24, for a writer |
//! | Condition | 40 or 44; from glibc 2.41, 32 or 36 | In the waiter, on its stack | |
//! | Barrier | 4 | 12; in the preload, 16 | |
//! | Semaphore | 0 | glibc's | |

use std::collections::HashSet;

use mylib_names::{Module, member};

use super::machine_code;
use super::process::Process;
use super::stack::Stack;
use crate::waits::kernel::{Sleep, Status, Task};
use crate::waits::{Holder, Id, Kind, Presence, Role, Wait};

const MUTEX_HOLDER: u64 = 8;
const RWLOCK_WRITER: u64 = 24;
/// The preload marks its conditions with this, in the four bytes ahead of the queue.
const PRELOAD_TAG: u32 = 0xb1c7_4d59;
/// Linux's thread ids are below this.
const ID_LIMIT: u32 = 1 << 22;
/// No lock function is further than this from the system call, even under a profile.
const LOCK_FRAMES: usize = 20;

/// A lock function that is on the stack.
struct Function {
    kind: Kind,
    /// Its name, if it is one that programs call. Otherwise it is one of our own inner functions.
    name: Option<String>,
}

impl Function {
    fn says(&self, words: &[&str]) -> bool {
        (self.name.as_ref()).is_some_and(|name| words.iter().any(|word| name.contains(word)))
    }
}

/// The kind of object at which the function of this name waits, if programs call it.
fn kind_of_public(name: &str) -> Option<Kind> {
    let name = name.trim_start_matches("__GI_").trim_start_matches('_');
    let name = name.strip_prefix("new_").unwrap_or(name);
    let inner = name
        .strip_prefix("pthread_")
        .or(name.strip_prefix("mylib_"));
    let (family, verb) = inner
        .unwrap_or(name)
        .split_once('_')
        .unwrap_or((inner.unwrap_or(name), ""));
    let (locks, waits) = (
        verb.contains("lock") && !verb.contains("unlock"),
        verb.contains("wait"),
    );
    let is_ours = name.starts_with("mylib_");
    Some(match (inner.is_some(), family) {
        (true, "mutex") | (false, "mtx") if locks => Kind::Mutex,
        (true, "rwlock") if locks => Kind::Rwlock,
        (true, "spin") if locks => Kind::Spinlock,
        (true, "cond") | (false, "cnd") if waits => Kind::Condition,
        (true, "barrier" | "logbarrier") if waits || is_ours && verb.is_empty() => Kind::Barrier,
        (false, "sem") if waits => Kind::Semaphore,
        (true, _) if is_ours && verb.starts_with("lock") => Kind::Mutex,
        _ => return None,
    })
}

/// The same for a Rust function of ours. It may be all that is left after a jump.
fn kind_of_inner(name: &str) -> Option<Kind> {
    const MODULES: [(&str, Kind); 6] = [
        ("::rwlock::", Kind::Rwlock),
        ("::cond", Kind::Condition),
        ("::waiter::", Kind::Condition),
        ("::barrier::", Kind::Barrier),
        ("::mutex::", Kind::Mutex),
        ("::lock::", Kind::Mutex),
    ];
    let is_ours = ["mylib::", "<mylib::", "mylib_preload::"]
        .iter()
        .any(|it| name.starts_with(it));
    let found = MODULES
        .iter()
        .find(|(module, _)| is_ours && name.contains(module));
    found.map(|&(_, kind)| kind)
}

/// The innermost public function counts, since a program's own may have a name like ours. Of the
/// inner ones the outermost does, since an rwlock waits in a mutex.
fn find_function(process: &Process, stack: &Stack) -> Option<Function> {
    let name_at = |address| Some(process.space.variable(address)?.0);
    let mut inner = None;
    for frame in stack.frames.iter().take(LOCK_FRAMES) {
        let callee = frame
            .has_called
            .then(|| machine_code::callee(process, frame.address));
        for name in [callee.flatten(), Some(frame.instruction())]
            .into_iter()
            .flatten()
            .filter_map(name_at)
        {
            if let Some(kind) = kind_of_public(&name) {
                return Some(Function {
                    kind,
                    name: Some(name),
                });
            }
            inner = kind_of_inner(&name).or(inner);
        }
    }
    inner.map(|kind| Function { kind, name: None })
}

/// What the thread waits for, unless it is running. `ids` are those of its process's threads.
pub fn wait_of(process: &Process, task: &Task, stack: &Stack, ids: &HashSet<Id>) -> Option<Wait> {
    let plain = task.wait(|id| ids.contains(&id));
    let function = find_function(process, stack);
    if function
        .as_ref()
        .is_some_and(|it| it.kind == Kind::Spinlock)
    {
        return Some(Wait::new(Kind::Spinlock, None));
    }
    let Some(sleep) = task
        .sleep()
        .filter(|_| plain.as_ref().is_some_and(|it| it.kind != Kind::Join))
    else {
        return plain;
    };
    let sleeper = Sleeper {
        process,
        stack,
        ids,
        sleep,
    };
    let Some(mut wait) = sleeper.wait(function) else {
        return plain;
    };
    let variable = wait.address.and_then(|it| process.space.variable(it));
    wait.name = variable.as_ref().map(member);
    Some(wait)
}

struct Sleeper<'a> {
    process: &'a Process,
    stack: &'a Stack,
    ids: &'a HashSet<Id>,
    sleep: Sleep,
}

impl Sleeper<'_> {
    fn wait(&self, function: Option<Function>) -> Option<Wait> {
        let word = self.sleep.word;
        // A stripped static program has no names, but its mutex can only be glibc's or ours.
        let is_glibcs = self.is_in_glibc() || function.is_none() && !self.is_our_mutex();
        // A condition wait ends by taking its mutex again, with no time limit.
        let function = match function {
            Some(it) if it.kind == Kind::Condition && self.looks_like_mutex() => {
                let name = it
                    .name
                    .map(|name| name.replace("timed", "").replace("clock", ""));
                Function {
                    kind: Kind::Mutex,
                    name,
                }
            }
            Some(function) => function,
            None => {
                let has_holder = self.ids.contains(&self.process.int(word + MUTEX_HOLDER)?);
                // glibc's inner locks have no count of users behind that.
                let has_users =
                    self.is_our_mutex() || self.process.int(word + MUTEX_HOLDER + 4)? != 0;
                let kind =
                    (self.looks_like_mutex() && has_holder && has_users).then_some(Kind::Mutex)?;
                Function { kind, name: None }
            }
        };
        // A ticket lock's masks can be the same as the default mutex's.
        let is_other_algorithm = function.says(&["ticket"])
            || !self.process.has_default_mutex && !function.says(&["mylib_"]);
        let has_holder_field = is_glibcs || self.is_our_mutex() && !is_other_algorithm;
        let writes = function.says(&["wrlock", "_wlock", "timedwlock", "clockwlock"]);
        let address = match function.kind {
            Kind::Mutex if has_holder_field => Some(word),
            Kind::Mutex => self.start_of_variable(),
            Kind::Rwlock => word.checked_sub(self.offset_in_rwlock(is_glibcs, writes)),
            Kind::Condition if is_glibcs => self.glibcs_condition(),
            Kind::Condition => self.our_condition(),
            Kind::Barrier if is_glibcs => word.checked_sub(4),
            Kind::Barrier if function.says(&["logbarrier"]) => self.start_of_variable(),
            Kind::Barrier => word.checked_sub(if function.says(&["pthread"]) { 16 } else { 12 }),
            _ => Some(word),
        };
        let holder_at = match function.kind {
            Kind::Mutex if has_holder_field => Some(word + MUTEX_HOLDER),
            Kind::Rwlock => address.map(|it| it + RWLOCK_WRITER),
            _ => None,
        };
        // A Rust lock has its data there. If it may be one, only a live thread's id is believed.
        let is_in_our_library = self
            .innermost()
            .is_some_and(|(it, _)| it.name().starts_with("libmylib"));
        let is_c_object = function.name.is_some() || is_in_our_library;
        let holder = holder_at.and_then(|it| self.holder(it));
        let holder = holder.filter(|it| is_c_object || it.presence == Presence::Here);
        let is_named_rwlock = function.kind == Kind::Rwlock && function.name.is_some();
        Some(Wait {
            access: is_named_rwlock.then_some(if writes { "write" } else { "read" }),
            // Our waits may nap without a deadline of the caller's.
            is_timed: match is_glibcs || function.name.is_none() && function.kind != Kind::Rwlock {
                true => self.sleep.is_timed,
                false => function.says(&["timed", "clock"]),
            },
            is_shared: !self.sleep.is_private,
            holders: Vec::from_iter(holder),
            ..Wait::new(function.kind, address)
        })
    }

    /// Where the system call has been made.
    fn innermost(&self) -> Option<(&Module, u64)> {
        self.process.space.find(self.stack.instructions().next()?)
    }

    /// Whether glibc has made the system call. The preload leaves some objects to it.
    fn is_in_glibc(&self) -> bool {
        let Some((module, address)) = self.innermost() else {
            return false;
        };
        let is_static_glibc =
            |(name, _): (String, _)| name.starts_with("__") || name.starts_with("pthread_");
        is_glibc(module) || module.variable(address).is_some_and(is_static_glibc)
    }

    /// The default mutex's masks have only the lowest three bits. An rwlock's own have higher ones.
    fn is_our_mutex(&self) -> bool {
        (1..8).contains(&self.sleep.mask) && !self.is_in_glibc()
    }

    /// glibc's mutexes hold 2 when they have waiters, and its robust ones have the highest bit set.
    fn looks_like_mutex(&self) -> bool {
        let Sleep {
            operation, value, ..
        } = self.sleep;
        let is_locked = value == 2 || value & libc::FUTEX_WAITERS != 0;
        self.is_our_mutex()
            || operation == libc::FUTEX_LOCK_PI
            || operation == libc::FUTEX_WAIT && is_locked
    }

    fn start_of_variable(&self) -> Option<u64> {
        let (_, offset) = self.process.space.variable(self.sleep.word)?;
        Some(self.sleep.word - offset)
    }

    /// glibc's waiters expect 3 at the phase while a writer has it, and 2 while readers do. Writers
    /// expect 3 at their own word, and readers that yield to writers wait at the first.
    fn offset_in_rwlock(&self, is_glibcs: bool, writes: bool) -> u64 {
        match (is_glibcs, writes, self.sleep.value) {
            (false, ..) => 8 * u64::from(self.is_our_mutex()),
            (true, false, 3) | (true, true, 2) => 8,
            (true, false, _) => 0,
            (true, true, _) => 12,
        }
    }

    /// glibc keeps the condition's address on the stack, which tells the two layouts apart.
    fn glibcs_condition(&self) -> Option<u64> {
        let values = self.stack.values(self.process);
        let starts = [40, 32].map(|offset| (self.sleep.word & !7).wrapping_sub(offset));
        starts.into_iter().find(|start| values.contains(start))
    }

    /// The futex starts a waiter, whose second word links to the one before it. The thread has the
    /// address of the queue, which points to the first waiter. It has a free lock and a length too.
    fn our_condition(&self) -> Option<u64> {
        const MOST_WAITERS: usize = 1 << 16;
        let process = self.process;
        let before = |&waiter: &u64| process.word(waiter.checked_add(8)?).filter(|&it| it != 0);
        let first = std::iter::successors(Some(self.sleep.word), before)
            .take(MOST_WAITERS)
            .last()?;
        let is_queue = |at: u64| {
            let (lock, length) = (at.wrapping_add(16), at.wrapping_add(20));
            process.word(at) == Some(first)
                && process.int(lock) == Some(0)
                && process.bytes(length).is_some_and(|it| it != [0; 2])
        };
        let values = self.stack.values(process);
        let is_preloads = |at: u64| process.int(at.wrapping_add(4)) == Some(PRELOAD_TAG);
        let mut candidates = values.into_iter();
        let found = candidates.find_map(|it| {
            [it, it.wrapping_add(8)]
                .into_iter()
                .find(|&it| is_queue(it))
        })?;
        Some(found.wrapping_sub(8))
            .filter(|&it| is_preloads(it))
            .or(Some(found))
    }

    fn holder(&self, place: u64) -> Option<Holder> {
        let id = self
            .process
            .int(place)
            .filter(|id| (1..ID_LIMIT).contains(id))?;
        let is_elsewhere = |status: Status| status.number("Tgid") != Some(self.process.id);
        let may_be_elsewhere = self.process.is_forked || !self.sleep.is_private;
        let presence = match self.ids.contains(&id) {
            true => Presence::Here,
            false
                if may_be_elsewhere
                    && self.process.shares_our_ids
                    && Status::of(id).is_ok_and(is_elsewhere) =>
            {
                Presence::InAnotherProcess
            }
            false => Presence::Exited,
        };
        Some(Holder::new(id, Role::Owner, presence))
    }
}

fn is_glibc(module: &Module) -> bool {
    ["libc.so", "libc-2.", "libpthread"]
        .iter()
        .any(|it| module.name().starts_with(it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_functions_that_wait_are_recognised() {
        for (name, kind) in [
            ("___pthread_mutex_lock", Some(Kind::Mutex)),
            ("__pthread_mutex_cond_lock", Some(Kind::Mutex)),
            ("mtx_timedlock", Some(Kind::Mutex)),
            ("mylib_bakery_lock", Some(Kind::Mutex)),
            ("mylib_rwlock_rlock_patiently", Some(Kind::Rwlock)),
            ("__GI___pthread_cond_wait", Some(Kind::Condition)),
            ("mylib_barrier", Some(Kind::Barrier)),
            ("__new_sem_wait_slow64", Some(Kind::Semaphore)),
            ("pthread_mutex_unlock", None),
            ("pthread_barrier_destroy", None),
            ("mutex_lock", None),
            ("barrier", None),
        ] {
            assert_eq!(kind_of_public(name), kind, "{name}");
        }
    }
}
