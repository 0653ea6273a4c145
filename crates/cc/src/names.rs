//! The names that programs give to the library's functions and types.
//!
//! `include/mylib/legacy.h` offers the same spellings to programs that include a header.

use serde::{Deserialize, Serialize};

use Op::*;

/// Functions that share their objects, and so are replaced together or not at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Family {
    Rwlock,
    Barriers,
    Ticket,
    Mcs,
}

/// What a function does, whatever it is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Op {
    RwlockInit,
    Read,
    Write,
    TryRead,
    TryWrite,
    RwlockUnlock,
    RwlockDestroy,
    BarrierInit,
    Barrier,
    LogBarrier,
    BarrierDestroy,
    TicketInit,
    TicketLock,
    TicketUnlock,
    McsInit,
    McsLock,
    McsUnlock,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Parameter {
    Object,
    Count,
    ThreadId,
}

/// The bytes that the library uses of a lock or barrier, and of each node of a log barrier.
pub const OBJECT_BYTES: usize = 32;
pub const NODE_BYTES: usize = 144;
pub const ALIGNMENT: usize = 8;

/// A function that only the real header declares and only the real library defines. Programs have
/// their own `mylib.h` and `libmylib.a` too, so a file's name proves nothing.
pub const HALLMARK: &str = "mylib_cond_clockwait";

/// Each function's name in the library, then its other spellings.
const SPELLINGS: &[(Op, &str, &[&str])] = &[
    (RwlockInit, "mylib_rwlock_init", &[]),
    (Read, "mylib_rwlock_rlock", &["mylib_rwlock_rdlock"]),
    (Write, "mylib_rwlock_wlock", &["mylib_rwlock_wrlock"]),
    (TryRead, "mylib_rwlock_tryrlock", &[]),
    (TryWrite, "mylib_rwlock_trywlock", &[]),
    (
        RwlockUnlock,
        "mylib_rwlock_unlock",
        &["mylib_rwlock_runlock", "mylib_rwlock_wunlock"],
    ),
    (RwlockDestroy, "mylib_rwlock_destroy", &[]),
    (BarrierInit, "mylib_init_barrier", &["mylib_barrier_init"]),
    (Barrier, "mylib_barrier", &["mylib_barrier_wait"]),
    (LogBarrier, "mylib_logbarrier", &[]),
    (
        BarrierDestroy,
        "mylib_barrier_destroy",
        &["mylib_destroy_barrier"],
    ),
    (TicketInit, "mylib_ticket_init", &["ticket_init"]),
    (TicketLock, "mylib_ticket_lock", &["ticket_lock"]),
    (TicketUnlock, "mylib_ticket_unlock", &["ticket_unlock"]),
    (McsInit, "mylib_mcs_init", &["mcs_init"]),
    (McsLock, "mylib_mcs_lock", &["mcs_lock"]),
    (McsUnlock, "mylib_mcs_unlock", &["mcs_unlock"]),
];

/// Each type name, with the function that shows that a program uses it as the book does.
pub const TYPES: &[(&str, Op)] = &[
    ("mylib_rwlock_t", Op::RwlockUnlock),
    ("mylib_barrier_t", Op::Barrier),
    ("mylog_logbarrier_t", Op::LogBarrier),
    ("mylob_logbarrier_t", Op::LogBarrier),
    ("mylib_logbarrier_t", Op::LogBarrier),
    ("mylib_barrier_t_internal", Op::LogBarrier),
    ("barrier_node", Op::LogBarrier),
    ("mylib_ticket_t", Op::TicketLock),
    ("mylib_mcs_t", Op::McsLock),
    ("mylib_mcs_node_t", Op::McsLock),
];

/// The book's names for its condition variables. They give its code away under any other names.
pub const CONDITIONS: &[(&str, Op)] = &[
    ("readers_proceed", Op::Read),
    ("writer_proceed", Op::Read),
    ("ok_to_proceed", Op::Barrier),
    ("ok_to_proceed_up", Op::LogBarrier),
    ("ok_to_proceed_down", Op::LogBarrier),
];

/// Its names for other fields. Anybody may have one of these, so they count only in pairs,
/// and beside a condition variable. The last pair is also that of any queue, so it needs a barrier's code.
pub const FIELDS: &[(&str, &str, Op)] = &[
    ("pending_writers", "read_write_lock", Op::Read),
    ("pending_writers", "readers", Op::Read),
    ("read_write_lock", "readers", Op::Read),
    ("count_lock", "count", Op::Barrier),
];

/// Whether a name says "the number of threads", as `MAX_THREADS`, `nproc` and `thread_count` do.
pub fn is_thread_total(name: &str) -> bool {
    const AMOUNTS: &str = "max num n no nr nb noof numof numberof total count number";
    let name = name.to_lowercase().replace('_', "");
    let name = name.strip_prefix('g').unwrap_or(&name);
    let nouns = ["threads", "thread", "thrds", "procs", "proc", "workers"];
    nouns.iter().any(|noun| {
        name.split_once(noun).is_some_and(|(before, after)| {
            let rest = format!("{before}{after}");
            (rest.is_empty() && noun.ends_with('s')) || AMOUNTS.split(' ').any(|it| it == rest)
        })
    })
}

pub fn is_thread_id(name: &str) -> bool {
    let name = name.to_lowercase();
    let endings = ["id", "rank", "idx", "index"];
    endings.iter().any(|it| name.ends_with(it)) || name == "me" || name == "self"
}

pub fn spellings() -> impl Iterator<Item = (&'static str, Op)> {
    let rows = SPELLINGS.iter();
    rows.flat_map(|(op, own, others)| others.iter().chain([own]).map(|name| (*name, *op)))
}

impl Op {
    pub fn named(name: &str) -> Option<Op> {
        let mut rows = SPELLINGS.iter();
        let row = rows.find(|(_, own, others)| *own == name || others.contains(&name));
        row.map(|row| row.0)
    }

    pub fn all() -> impl Iterator<Item = Op> {
        SPELLINGS.iter().map(|row| row.0)
    }

    pub fn library_name(self) -> &'static str {
        SPELLINGS[self as usize].1
    }

    /// The pointer that a pasted function tests on entry.
    pub fn switch(self) -> String {
        format!("__use_{}", self.library_name())
    }

    pub fn family(self) -> Family {
        match self {
            BarrierInit | Barrier | LogBarrier | BarrierDestroy => Family::Barriers,
            TicketInit | TicketLock | TicketUnlock => Family::Ticket,
            McsInit | McsLock | McsUnlock => Family::Mcs,
            RwlockInit | Read | Write | TryRead | TryWrite | RwlockUnlock | RwlockDestroy => {
                Family::Rwlock
            }
        }
    }

    pub fn parameters(self) -> &'static [Parameter] {
        use Parameter::*;
        match self {
            Op::Barrier => &[Object, Count],
            Op::LogBarrier => &[Object, Count, ThreadId],
            Op::McsLock | Op::McsUnlock => &[Object, Object],
            _ => &[Object],
        }
    }

    /// How many of its parameters, which come first, are pointers to objects.
    pub fn objects(self) -> usize {
        let all = self.parameters().iter();
        all.filter(|it| **it == Parameter::Object).count()
    }

    /// Whether `count` arguments will do. The library has no use for a count in the barriers'
    /// initialiser and destructor, so there it is optional.
    pub fn accepts(self, count: usize) -> bool {
        let optional = matches!(self, Op::BarrierInit | Op::BarrierDestroy);
        count == self.parameters().len() || (optional && count == 2)
    }

    pub fn is_try(self) -> bool {
        matches!(self, Op::TryRead | Op::TryWrite)
    }

    pub fn is_barrier_wait(self) -> bool {
        matches!(self, Op::Barrier | Op::LogBarrier)
    }

    pub fn is_setup(self) -> bool {
        self.is_init() || self.library_name().contains("destroy")
    }

    pub fn is_init(self) -> bool {
        self.library_name().contains("init")
    }

    /// A C declaration of `declarator` with the library function's type; the parameters are
    /// `a0`, `a1` and `a2`.
    pub fn declare(self, declarator: &str) -> String {
        let result = if self.is_try() { "int" } else { "void" };
        format!("{result} {declarator}({})", self.parameter_list())
    }

    /// The same with the type of the switch. A barrier's is also given the pasted code's `limit`.
    pub fn declare_switch(self, declarator: &str) -> String {
        match self.is_barrier_wait() {
            true => format!("void {declarator}({}, int limit)", self.parameter_list()),
            false => self.declare(declarator),
        }
    }

    pub fn parameter_list(self) -> String {
        let each = self.parameters().iter().enumerate();
        let each = each.map(|(n, parameter)| format!("{} a{n}", parameter.c_type()));
        each.collect::<Vec<_>>().join(", ")
    }
}

impl Parameter {
    pub fn c_type(self) -> &'static str {
        match self {
            Parameter::Object => "void *",
            Parameter::Count | Parameter::ThreadId => "int",
        }
    }
}

impl Family {
    pub const ALL: [Family; 4] = [Self::Rwlock, Self::Barriers, Self::Ticket, Self::Mcs];

    /// The family that `name` belongs to by its form, known to the library or not.
    pub fn of(name: &str) -> Option<Family> {
        let has = |word| name.starts_with("mylib_") && name.contains(word);
        match Op::named(name) {
            Some(op) => Some(op.family()),
            None if has("rwlock") => Some(Family::Rwlock),
            None if has("barrier") => Some(Family::Barriers),
            None => None,
        }
    }

    pub fn is_the_books(self) -> bool {
        matches!(self, Family::Rwlock | Family::Barriers)
    }

    pub fn title(self) -> &'static str {
        match self {
            Family::Rwlock => "rwlock",
            Family::Barriers => "barriers",
            Family::Ticket => "ticket lock",
            Family::Mcs => "MCS lock",
        }
    }

    /// The symbol by which a program stops its shared libraries from replacing this family.
    pub fn veto(self) -> String {
        format!("__mylib_keep_{self:?}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_is_in_the_order_of_the_enum() {
        for op in Op::all() {
            assert_eq!(Op::named(op.library_name()), Some(op));
        }
    }

    #[test]
    fn totals_are_told_from_other_numbers() {
        for name in "MAX_THREADS nproc thread_count g_num_thread numThreads threads".split(' ') {
            assert!(is_thread_total(name), "{name}");
        }
        for name in ["thread", "thread_id", "finished_threads", "done", "count"] {
            assert!(!is_thread_total(name), "{name}");
        }
    }

    #[test]
    fn the_legacy_header_has_every_spelling() {
        let header = include_str!("../../../include/mylib/legacy.h");
        for name in SPELLINGS.iter().flat_map(|row| row.2) {
            assert!(header.contains(&format!(" {name}(")), "{name}");
        }
    }
}
