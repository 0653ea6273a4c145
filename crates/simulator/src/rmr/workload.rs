//! What the simulated threads do. Each workload warms up in a run that is not counted.

use super::machine::{Machine, rmrs, work};
use super::memory::Model;
use crate::algorithm::{Algorithm, Role};
use crate::error::Error;
use crate::primitive::Make;
use std::cell::{Cell, RefCell};

/// The passages, or the threads' turns at a barrier, that are counted: this many for each thread...
const SAMPLES_PER_THREAD: u64 = 4;
/// ...but with few threads at least this many in all.
const FEWEST_SAMPLES: u64 = 512;
/// Enough reads by each thread for the rwlock to learn that writes are rare.
const WARMING_READS: u32 = 300;
/// The first episode prepares the tree; after the second it has nothing left to prepare.
const WARMING_EPISODES: u64 = 2;

/// The machine to simulate, and the load on it.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub model: Model,
    /// Each has a processor to itself.
    pub threads: u32,
    /// The ticks in a critical section. Between sections a thread works for up to half as long.
    pub section: u32,
    pub seed: u64,
}

/// Remote references for each passage through a lock, or each thread and episode of a barrier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measurement {
    pub mean_rmr: f64,
    pub max_rmr: u64,
    /// For a barrier, the ticks from one episode to the next.
    pub critical_path: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sharing {
    Exclusive,
    Shared,
}

#[derive(Default)]
struct Tally(RefCell<Vec<u64>>);

impl Tally {
    fn count(&self, action: impl FnOnce()) {
        let before = rmrs();
        action();
        self.0.borrow_mut().push(rmrs() - before);
    }

    fn summary(self, critical_path: Option<f64>) -> Measurement {
        let samples = self.0.into_inner();
        Measurement {
            mean_rmr: samples.iter().sum::<u64>() as f64 / samples.len() as f64,
            max_rmr: samples.into_iter().max().unwrap_or(0),
            critical_path,
        }
    }
}

impl Algorithm {
    /// Counts its remote references. The same setup gives the same result.
    pub fn measure(&self, setup: Setup) -> Result<Measurement, Error> {
        self.check_count(setup.threads)?;
        if !self.has_rmrs() {
            let reason = format!("{} needs a machine on which threads sleep", self.name);
            return Err(Error::Setup(reason));
        }
        let mut workload = Workload::new(setup);
        let lock = match self.make {
            Make::Lock(make) => make(setup.threads)?,
            Make::Barrier(make) => return workload.episodes(make(setup.threads)),
        };
        for id in 0..setup.threads {
            workload.machine.place(lock.local_memory(id), id);
        }
        match self.role {
            Role::Reads => workload.passages(
                Sharing::Shared,
                |id| lock.read(id),
                |id| lock.unlock_read(id),
            ),
            _ => workload.passages(Sharing::Exclusive, |id| lock.lock(id), |id| lock.unlock(id)),
        }
    }
}

struct Workload {
    machine: Machine,
    threads: u32,
    section: u64,
    random: RefCell<fastrand::Rng>,
}

impl Workload {
    fn new(
        Setup {
            model,
            threads,
            section,
            seed,
        }: Setup,
    ) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        Self {
            machine: Machine::new(model, threads, random.u64(..)),
            threads,
            section: section.into(),
            random: RefCell::new(random),
        }
    }

    fn samples(&self) -> u64 {
        FEWEST_SAMPLES.max(SAMPLES_PER_THREAD * u64::from(self.threads))
    }

    /// Every thread asks for the lock again and again, until enough passages have begun. A quota
    /// for each would let an unfair lock send its favourites home and serve the rest in peace.
    fn passages(
        mut self,
        sharing: Sharing,
        lock: impl Fn(u32),
        unlock: impl Fn(u32),
    ) -> Result<Measurement, Error> {
        let left = Cell::new(self.samples());
        let inside = Cell::new(0);
        let pass = |id| {
            lock(id);
            let others = inside.replace(inside.get() + 1);
            assert!(
                others == 0 || sharing == Sharing::Shared,
                "two threads hold the lock"
            );
            work(self.section);
            inside.set(inside.get() - 1);
            unlock(id);
        };
        if sharing == Sharing::Shared {
            self.machine
                .run(|id| (0..WARMING_READS).for_each(|_| pass(id)))?;
        }
        self.machine.run(pass)?;

        let tally = Tally::default();
        self.machine.run(|id| {
            while let Some(rest) = left.get().checked_sub(1) {
                left.set(rest);
                tally.count(|| pass(id));
                let elsewhere = self.random.borrow_mut().u64(..=self.section / 2);
                work(elsewhere);
            }
        })?;
        Ok(tally.summary(None))
    }

    /// The threads do nothing but meet, so the time of an episode is its critical path.
    fn episodes(mut self, wait: impl Fn(u32)) -> Result<Measurement, Error> {
        let threads = u64::from(self.threads);
        let episodes = self.samples().div_ceil(threads);
        let arrivals = Cell::new(0);
        let meet = |id| {
            let episode = arrivals.replace(arrivals.get() + 1) / threads;
            wait(id);
            assert!(
                arrivals.get() >= (episode + 1) * threads,
                "a thread left the barrier early"
            );
        };
        self.machine
            .run(|id| (0..WARMING_EPISODES).for_each(|_| meet(id)))?;

        let tally = Tally::default();
        let ticks = self
            .machine
            .run(|id| (0..episodes).for_each(|_| tally.count(|| meet(id))))?;
        Ok(tally.summary(Some(ticks as f64 / episodes as f64)))
    }
}
