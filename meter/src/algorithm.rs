//! The algorithms that the meter knows, and how each is called.

use crate::barrier::{MAX_NODES, Node, RawBarrier, Tree};
use crate::classic::{
    RawAnderson, RawBakery, RawClassicLock, RawGraunkeThakkar, RawKessels, RawPeterson,
    RawTournament,
};
use crate::lock::{
    McsNode, RawCnaLock, RawHemlock, RawMcsLock, RawMutex, RawTicketLock, RawTtasLock,
};
use crate::placement::Pinned;
use crate::rwlock::RawRwLock;
use crate::workload::Sharing::{Exclusive, Shared};
use crate::workload::{Measurement, Setup, Workload};
use crate::{Error, MOST_THREADS};
use crossbeam_utils::CachePadded;

type Outcome = Result<Measurement, Error>;

/// A lock, one side of the rwlock, or a barrier.
#[derive(Debug)]
pub struct Algorithm {
    pub name: &'static str,
    pub most_threads: u32,
    run: fn(Workload) -> Outcome,
}

pub static ALGORITHMS: [Algorithm; 16] = [
    Algorithm::new("peterson", 2, classic::<RawPeterson>),
    Algorithm::new("kessels", 2, classic::<RawKessels>),
    Algorithm::new("bakery", MOST_THREADS, classic::<RawBakery>),
    Algorithm::new("anderson", MOST_THREADS, classic::<RawAnderson>),
    Algorithm::new(
        "graunke-thakkar",
        MOST_THREADS,
        classic::<RawGraunkeThakkar>,
    ),
    Algorithm::new("tournament", MOST_THREADS, classic::<RawTournament>),
    Algorithm::new("ticket", MOST_THREADS, ticket),
    Algorithm::new("mcs", MOST_THREADS, mcs),
    Algorithm::new("ttas", MOST_THREADS, ttas),
    Algorithm::new("hemlock", MOST_THREADS, hemlock),
    Algorithm::new("cna", MOST_THREADS, cna),
    Algorithm::new("mutex", MOST_THREADS, mutex),
    Algorithm::new("rwlock-read", MOST_THREADS, rwlock_read),
    Algorithm::new("rwlock-write", MOST_THREADS, rwlock_write),
    Algorithm::new("barrier", MOST_THREADS, barrier),
    Algorithm::new("log-barrier", MOST_THREADS, log_barrier),
];

impl Algorithm {
    const fn new(name: &'static str, most_threads: u32, run: fn(Workload) -> Outcome) -> Self {
        Self {
            name,
            most_threads,
            run,
        }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        ALGORITHMS.iter().find(|algorithm| algorithm.name == name)
    }

    /// Whether it can be measured with that many threads.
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

    /// Runs it on a simulated machine. The same setup gives the same result.
    pub fn measure(&self, setup: Setup) -> Outcome {
        self.check_count(setup.threads)?;
        (self.run)(Workload::new(setup))
    }
}

fn classic<L: RawClassicLock>(mut workload: Workload) -> Outcome {
    let lock =
        L::new(workload.threads).map_err(|cause| Error::Memory(std::io::Error::other(cause)))?;
    let lock = Pinned::new(lock)?;
    for id in 0..workload.threads {
        workload.machine.place(lock.local_memory(id), id);
    }
    workload.passages(Exclusive, |id| lock.lock(id), |id| lock.unlock(id))
}

fn ticket(workload: Workload) -> Outcome {
    let lock = Pinned::new(RawTicketLock::default())?;
    workload.passages(Exclusive, |_| lock.lock(), |_| lock.unlock())
}

fn mcs(mut workload: Workload) -> Outcome {
    let lock = Pinned::new(RawMcsLock::default())?;
    let nodes: Vec<CachePadded<McsNode>> = (0..workload.threads)
        .map(|_| CachePadded::default())
        .collect();
    for (id, node) in (0..).zip(&nodes) {
        let start = std::ptr::from_ref(node).addr();
        workload.machine.place(start..start + size_of_val(node), id);
    }
    workload.passages(
        Exclusive,
        // SAFETY: each thread has its own node, which outlives the run.
        |id| unsafe { lock.lock(&nodes[id as usize]) },
        // SAFETY: the thread has taken the lock through that node.
        |id| unsafe { lock.unlock(&nodes[id as usize]) },
    )
}

fn ttas(workload: Workload) -> Outcome {
    let lock = Pinned::new(RawTtasLock::default())?;
    workload.passages(Exclusive, |_| lock.lock(), |_| lock.unlock())
}

fn hemlock(workload: Workload) -> Outcome {
    let lock = Pinned::new(RawHemlock::default())?;
    workload.passages(Exclusive, |_| lock.lock(), |_| lock.unlock())
}

/// The threads alternate between two sockets.
fn cna(workload: Workload) -> Outcome {
    let lock = Pinned::new(RawCnaLock::default())?;
    // SAFETY: the thread has taken the lock.
    let unlock = |id| unsafe { lock.unlock(|| id % 2) };
    workload.passages(Exclusive, |id| lock.lock(|| id % 2), unlock)
}

fn mutex(workload: Workload) -> Outcome {
    let lock = Pinned::new(RawMutex::default())?;
    workload.passages(Exclusive, |_| lock.lock(), |_| lock.unlock())
}

fn rwlock_read(workload: Workload) -> Outcome {
    let lock = Pinned::new(RawRwLock::default())?;
    workload.passages(Shared, |_| lock.read(), |_| lock.unlock())
}

fn rwlock_write(workload: Workload) -> Outcome {
    let lock = Pinned::new(RawRwLock::default())?;
    workload.passages(Exclusive, |_| lock.write(), |_| lock.unlock())
}

fn barrier(workload: Workload) -> Outcome {
    let (barrier, threads) = (Pinned::new(RawBarrier::default())?, workload.threads);
    workload.episodes(|_| _ = barrier.wait(threads))
}

fn log_barrier(workload: Workload) -> Outcome {
    let nodes: [Node; MAX_NODES] = std::array::from_fn(|_| Node::default());
    let (nodes, threads) = (Pinned::new(nodes)?, workload.threads);
    workload.episodes(|id| _ = Tree(&*nodes).wait(threads, id))
}
