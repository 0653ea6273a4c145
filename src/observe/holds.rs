//! The checks on locks.
//!
//! A hold is recorded after the lock is taken, and struck out before it is released. Records can be
//! stale, because a held lock may be overwritten with zeros, and missing, after a fork. So wherever
//! the lock itself can say whether it is held, it has the last word.

pub use super::ledger::Access;
use super::ledger::{Ledger, Record, Role};
use super::process::Thread;
use super::report::Site;
use crate::sys::atomic::AtomicBool;
use crate::sys::atomic::Ordering::Relaxed;
use std::fmt;

pub const ONE_ID_EACH: &str = "Give each thread a thread_id of its own";
const ONE_UNLOCK_EACH: &str = "Look for a second unlock, or for a path that skips the lock call";

/// Whether a thread has released a lock that another took. Advice only, so it needs no ordering.
static HANDS_OVER: AtomicBool = AtomicBool::new(false);

impl Access {
    fn key(self) -> usize {
        match self {
            Self::Read | Self::Write | Self::Exclusive => 0,
            Self::Node(node) => node,
            Self::Id(id) => id as usize,
        }
    }
}

impl Record {
    fn is_hold(&self) -> bool {
        matches!(self.role, Role::Reader(_) | Role::Owner(_))
    }
}

/// Whether this program has been seen to release a lock in a thread that did not take it.
pub fn program_hands_locks_over() -> bool {
    HANDS_OVER.load(Relaxed)
}

/// The caller starts to use `id`, until it has [`taken`] and [`released`] the lock, or [`returned`].
pub fn claim_id(site: Site, id: u32) {
    let (me, key) = (Thread::current(), id as usize);
    let mut ledger = Ledger::of(site.object);
    let user = ledger.find(|record| [Role::Owner(key), Role::Caller(key)].contains(&record.role));
    match user.map(|record| record.thread) {
        None => ledger.add(Role::Caller(key)),
        Some(user) if user == me => site.abort(
            format_args!("{me} already holds it with thread_id {id}"),
            "Unlock it first: it is not recursive",
        ),
        Some(user) => site.abort(
            format_args!("{me} passes thread_id {id}, which {user} is using"),
            ONE_ID_EACH,
        ),
    }
}

pub fn returned(site: Site, id: u32) {
    Ledger::of(site.object).remove(|record| record.role == Role::Caller(id as usize));
}

pub fn taken(object: usize, access: Access) {
    let (me, key) = (Thread::current(), access.key());
    let mut ledger = Ledger::of(object);
    // The holds that this one excludes are stale.
    if access == Access::Read {
        ledger.remove(|record| matches!(record.role, Role::Owner(_)));
        if !count_reads(&mut ledger, me, 1) {
            ledger.add(Role::Reader(1));
        }
    } else {
        ledger.remove(|record| record.is_hold() || record.role == Role::Caller(key));
        ledger.add(Role::Owner(key));
    }
}

/// The caller is about to release the lock. `is_held` asks the lock, and is `None` if it cannot say.
pub fn released(site: Site, access: Access, is_held: &dyn Fn() -> Option<bool>) {
    let me = Thread::current();
    let mut ledger = Ledger::of(site.object);
    let hold = own_hold(&mut ledger).or_else(|| ledger.find(Record::is_hold));
    // Asking an rwlock for its readers ends its bias, so a record of one is taken on trust.
    let is_trusted =
        access == Access::Read && matches!(hold.map(|hold| hold.role), Some(Role::Reader(_)));
    if !is_trusted && !is_held().unwrap_or_else(|| hold.is_some() || ledger.has_gaps()) {
        site.abort(
            format_args!("{me} releases it, but nobody holds it"),
            ONE_UNLOCK_EACH,
        );
    }
    let Some(Record { thread, role, .. }) = hold else {
        return;
    };
    match (access, role) {
        (Access::Node(node), Role::Owner(key)) if node != key => site.abort(
            format_args!("{me} passes node {node:#x}, but {thread} took it with node {key:#x}"),
            "Unlock with the node that was given to the lock call",
        ),
        (Access::Id(id), Role::Owner(key)) if id as usize != key => site.abort(
            format_args!("{me} passes thread_id {id}, but {thread} took it with thread_id {key}"),
            "Unlock with the thread_id that was given to the lock call",
        ),
        _ => {}
    }
    strike_out(&mut ledger, thread);
}

fn strike_out(ledger: &mut Ledger, holder: Thread) {
    if holder != Thread::current() {
        HANDS_OVER.store(true, Relaxed);
    }
    count_reads(ledger, holder, -1);
    ledger.remove(|record| matches!(record.role, Role::Reader(0) | Role::Owner(_)));
}

/// The caller wants to change the way in which it holds an rwlock, and does not hold it so.
pub fn not_held(site: Site, access: Access) -> ! {
    let (what, mend) = match access {
        Access::Read => ("a read lock", "Call mylib_rwlock_rlock first"),
        _ => ("the write lock", "Call mylib_rwlock_wlock first"),
    };
    let me = Thread::current();
    site.abort(
        format_args!("{me} needs {what}, but nobody holds one"),
        mend,
    )
}

/// Returns false if `thread` has no record as a reader.
fn count_reads(ledger: &mut Ledger, thread: Thread, change: i64) -> bool {
    let reads = ledger.records().find_map(|record| match &mut record.role {
        Role::Reader(reads) if record.thread == thread => Some(reads),
        _ => None,
    });
    reads
        .map(|reads| *reads = reads.saturating_add_signed(change))
        .is_some()
}

fn own_hold(ledger: &mut Ledger) -> Option<Record> {
    let me = Thread::current();
    ledger.find(|record| record.is_hold() && record.thread == me)
}

/// A request that the caller's own hold keeps out.
pub struct SelfWait {
    wanted: Access,
    held: Role,
}

impl SelfWait {
    pub fn find(object: usize, wanted: Access) -> Option<Self> {
        let held = own_hold(&mut Ledger::of(object))?.role;
        let reads_again = wanted == Access::Read && matches!(held, Role::Reader(_));
        (!reads_again).then_some(Self { wanted, held })
    }

    pub fn mend(&self) -> &'static str {
        match self.held {
            Role::Reader(_) => {
                "Call mylib_rwlock_unlock first, once for each read lock, or use mylib_rwlock_tryupgrade"
            }
            _ => "Unlock it first: it is not recursive",
        }
    }
}

impl fmt::Display for SelfWait {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let wanted = match self.wanted {
            Access::Read => "a read lock",
            Access::Write => "the write lock",
            _ => "it",
        };
        write!(out, "{} asks for {wanted} while ", Thread::current())?;
        match (self.wanted, self.held) {
            (_, Role::Reader(1)) => write!(out, "holding a read lock"),
            (_, Role::Reader(reads)) => write!(out, "holding {reads} read locks"),
            (Access::Read, _) => write!(out, "holding the write lock"),
            _ => write!(out, "already holding it"),
        }
    }
}

/// Says who keeps out a thread that wants the lock at `object`.
pub fn describe(object: usize, wanted: Access, out: &mut fmt::Formatter) -> fmt::Result {
    let mut ledger = Ledger::of(object);
    let holders = ledger.records().filter(|record| record.is_hold()).count();
    let Some(Record { thread, role, .. }) = ledger.find(Record::is_hold) else {
        return match ledger.has_gaps() {
            true => write!(out, "it may have been taken before a fork"),
            false => write!(out, "no call has taken it, so it may not be initialised"),
        };
    };
    write!(out, "{thread}")?;
    if thread.has_exited() {
        write!(out, ", which has exited,")?;
    }
    match (wanted, role, holders) {
        (_, Role::Reader(_), 1) => write!(out, " holds a read lock")?,
        (_, Role::Reader(_), _) => write!(out, " and {} more hold read locks", holders - 1)?,
        (Access::Read | Access::Write, ..) => write!(out, " holds the write lock")?,
        _ => write!(out, " holds it")?,
    }
    if let (Access::Read, Role::Reader(_)) = (wanted, role) {
        write!(out, ", and a writer is waiting")?;
    }
    Ok(())
}
