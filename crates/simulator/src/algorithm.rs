//! The algorithms that the machines know.

use crate::barrier::{MAX_NODES, Node, RawBarrier, Tree};
use crate::baseline::{FutexBarrier, FutexCondition, FutexMutex, FutexRwLock};
use crate::classic::{
    RawAnderson, RawBakery, RawGraunkeThakkar, RawKessels, RawPeterson, RawTournament,
};
use crate::error::Error;
use crate::lock::{RawCnaLock, RawCondvar, RawHemlock, RawMutex, RawTicketLock, RawTtasLock};
use crate::primitive::{Barrier, Condition, Made, Make, classic, mcs, plain};
use crate::rwlock::RawRwLock;
use crate::sys;
use crate::threads::MOST_THREADS;
use crossbeam_utils::CachePadded;

/// A lock, one use of the rwlock, a condition with its mutex, or a barrier.
#[derive(Debug)]
pub struct Algorithm {
    pub name: &'static str,
    pub most_threads: u32,
    pub(crate) role: Role,
    pub(crate) make: Make,
}

/// What a saturated loop does with an algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Mutex,
    Reads,
    Writes,
    ReadsAndWrites,
    Condition,
    Barrier,
}

/// What a baseline's name begins with.
const BASELINE: &str = "futex-";

pub static ALGORITHMS: &[Algorithm] = &[
    lock("peterson", classic::<RawPeterson>).for_two(),
    lock("kessels", classic::<RawKessels>).for_two(),
    lock("bakery", classic::<RawBakery>),
    lock("anderson", classic::<RawAnderson>),
    lock("graunke-thakkar", classic::<RawGraunkeThakkar>),
    lock("tournament", classic::<RawTournament>),
    lock("ticket", |_| {
        plain(RawTicketLock::lock, RawTicketLock::unlock)
    }),
    lock("mcs", mcs),
    lock("ttas", |_| plain(RawTtasLock::lock, RawTtasLock::unlock)),
    lock("hemlock", |_| plain(RawHemlock::lock, RawHemlock::unlock)),
    lock("cna", cna),
    lock("mutex", mutex),
    lock("rwlock-read", rwlock).with(Role::Reads),
    lock("rwlock-write", rwlock).with(Role::Writes),
    lock("rwlock", rwlock).with(Role::ReadsAndWrites),
    lock("condition", mutex).with(Role::Condition),
    barrier("barrier", linear_barrier),
    barrier("log-barrier", log_barrier),
    lock("futex-mutex", futex_mutex),
    lock("futex-rwlock-read", futex_rwlock).with(Role::Reads),
    lock("futex-rwlock-write", futex_rwlock).with(Role::Writes),
    lock("futex-rwlock", futex_rwlock).with(Role::ReadsAndWrites),
    lock("futex-condition", futex_mutex).with(Role::Condition),
    barrier("futex-barrier", futex_barrier),
];

const fn lock(name: &'static str, make: fn(u32) -> Made) -> Algorithm {
    Algorithm {
        name,
        most_threads: MOST_THREADS,
        role: Role::Mutex,
        make: Make::Lock(make),
    }
}

const fn barrier(name: &'static str, make: fn(u32) -> Barrier) -> Algorithm {
    Algorithm {
        name,
        most_threads: MOST_THREADS,
        role: Role::Barrier,
        make: Make::Barrier(make),
    }
}

impl Algorithm {
    const fn for_two(mut self) -> Self {
        self.most_threads = 2;
        self
    }

    const fn with(mut self, role: Role) -> Self {
        self.role = role;
        self
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        ALGORITHMS.iter().find(|algorithm| algorithm.name == name)
    }

    /// Whether it is a plain futex algorithm to compare with, and no part of the library.
    pub fn is_baseline(&self) -> bool {
        self.name.starts_with(BASELINE)
    }

    /// Whether the theory of remote references covers it: waiters spin, and all do the same.
    pub fn has_rmrs(&self) -> bool {
        !self.is_baseline() && !matches!(self.role, Role::ReadsAndWrites | Role::Condition)
    }

    /// Whether it can be run with that many threads.
    pub fn check_count(&self, threads: u32) -> Result<(), Error> {
        if (1..=self.most_threads).contains(&threads) {
            return Ok(());
        }
        Err(Error::Count {
            algorithm: self.name,
            threads,
            most: self.most_threads,
        })
    }

    /// A condition of the kind that goes with this lock.
    pub(crate) fn condition(&self) -> Box<dyn Condition> {
        match self.is_baseline() {
            true => Box::<FutexCondition>::default(),
            false => Box::<CachePadded<RawCondvar>>::default(),
        }
    }
}

fn cna(_: u32) -> Made {
    // SAFETY: every workload unlocks only what it has locked.
    let unlock = |lock: &RawCnaLock| unsafe { lock.unlock(sys::socket) };
    plain(|lock| lock.lock(sys::socket), unlock)
}

fn mutex(_: u32) -> Made {
    plain(RawMutex::lock, RawMutex::unlock)
}

fn rwlock(_: u32) -> Made {
    Ok(Box::<CachePadded<RawRwLock>>::default())
}

fn linear_barrier(threads: u32) -> Barrier {
    let barrier = CachePadded::<RawBarrier>::default();
    Box::new(move |_| _ = barrier.wait(threads))
}

fn log_barrier(threads: u32) -> Barrier {
    let nodes: [Node; MAX_NODES] = std::array::from_fn(|_| Node::default());
    let nodes = CachePadded::new(nodes);
    Box::new(move |id| _ = Tree(&*nodes).wait(threads, id))
}

fn futex_mutex(_: u32) -> Made {
    plain(FutexMutex::lock, FutexMutex::unlock)
}

fn futex_rwlock(_: u32) -> Made {
    Ok(Box::<FutexRwLock>::default())
}

fn futex_barrier(threads: u32) -> Barrier {
    let barrier = FutexBarrier::default();
    Box::new(move |_| barrier.wait(threads))
}
