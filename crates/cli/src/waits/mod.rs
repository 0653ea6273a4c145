//! The graph of which thread waits for which, and what it says about a hang.
//!
//! `--check` fills it in from the program's records, and `inspect` from the program's memory.

mod blockages;
pub mod kernel;
mod text;

use std::collections::BTreeMap;

use mylib_names::Frame;
use serde::Serialize;

pub use blockages::{Blockage, Cause};
pub use text::ALL_BLOCKED;

/// A thread's id, as its own process sees it.
pub type Id = u32;

/// One process.
#[derive(Clone, Default)]
pub struct Graph {
    pub threads: BTreeMap<Id, Thread>,
    /// Whether it is known to be the child of a `fork`.
    pub is_forked: bool,
}

#[derive(Clone, Default, Serialize)]
pub struct Thread {
    /// `--check` leaves it out if it is just the program's.
    pub name: Option<String>,
    #[serde(rename = "waits_for")]
    pub wait: Option<Wait>,
    pub stack: Vec<Frame>,
}

#[derive(Clone, PartialEq, Serialize)]
pub struct Wait {
    pub kind: Kind,
    /// For an rwlock, `read` or `write`, if that is known.
    pub access: Option<&'static str>,
    #[serde(serialize_with = "in_hexadecimal")]
    pub address: Option<u64>,
    /// The object's variable, or the system call.
    pub name: Option<String>,
    pub initialised_at: Option<Frame>,
    pub is_timed: bool,
    /// Whether another process could end the wait.
    pub is_shared: bool,
    /// When it began, in nanoseconds of the monotonic clock, if that is known.
    #[serde(skip)]
    pub since: Option<u64>,
    /// The threads that have to move first, as far as they are known.
    pub holders: Vec<Holder>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Mutex,
    Rwlock,
    Spinlock,
    Condition,
    Barrier,
    Semaphore,
    Join,
    /// Any other system call.
    Call,
}

#[derive(Clone, PartialEq, Serialize)]
pub struct Holder {
    pub thread: Id,
    pub role: Role,
    pub presence: Presence,
    #[serde(skip)]
    pub taken_at: Vec<Frame>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Owner,
    Reader,
    /// It does not hold the rwlock yet, but keeps readers out.
    WaitingWriter,
    /// It is being joined.
    Joined,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Presence {
    Here,
    Exited,
    InAnotherProcess,
}

impl Kind {
    pub fn is_lock(self) -> bool {
        self <= Self::Spinlock
    }
}

impl Wait {
    /// One with no time limit, of which nothing else is known.
    pub fn new(kind: Kind, address: Option<u64>) -> Self {
        Self {
            kind,
            access: None,
            address,
            name: None,
            initialised_at: None,
            is_timed: false,
            is_shared: false,
            since: None,
            holders: Vec::new(),
        }
    }

    pub fn join(thread: Id, is_timed: bool) -> Self {
        Self {
            is_timed,
            holders: vec![Holder::new(thread, Role::Joined, Presence::Here)],
            ..Self::new(Kind::Join, None)
        }
    }
}

impl Holder {
    pub fn new(thread: Id, role: Role, presence: Presence) -> Self {
        Self {
            thread,
            role,
            presence,
            taken_at: Vec::new(),
        }
    }
}

impl Graph {
    pub fn wait_of(&self, thread: Id) -> Option<&Wait> {
        self.threads.get(&thread)?.wait.as_ref()
    }
}

/// JSON's numbers cannot hold every address.
fn in_hexadecimal<S: serde::Serializer>(address: &Option<u64>, out: S) -> Result<S::Ok, S::Error> {
    address.map(|it| format!("{it:#x}")).serialize(out)
}
