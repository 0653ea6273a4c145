//! One row of a simulation.

use super::computer::{Computer, Hardware};
use super::costs::Costs;
use super::scene::{Guarded, Scene};
use super::tally::{Figures, Tally};
use super::workload::{Params, Workload};
use crate::algorithm::{Algorithm, Role};
use crate::error::Error;
use crate::primitive::Make;
use std::cell::Cell;

/// The computer to simulate, and the load on it.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub hardware: Hardware,
    pub threads: u32,
    pub workload: Workload,
    pub params: Params,
    /// How many of a thousand sections write, in a saturated loop of reads and writes.
    pub writes_per_thousand: u32,
    /// The simulated time to count. A run that is slow to simulate counts less.
    pub milliseconds: u32,
    pub seed: u64,
}

impl Setup {
    /// A thread for each core of one socket, with the calibrated costs.
    pub fn new(workload: Workload, cores: u32) -> Self {
        Self {
            hardware: Hardware {
                cores,
                sockets: 1,
                costs: Costs::default(),
            },
            threads: cores,
            workload,
            params: workload.default_params(),
            writes_per_thousand: 100,
            milliseconds: 40,
            seed: 1,
        }
    }

    /// Whether any algorithm could be run like this.
    pub fn check(&self) -> Result<(), Error> {
        self.hardware.check()?;
        let objection = match self.milliseconds {
            0 => Some("cannot be counted in no time"),
            _ => self.workload.objection(self.threads, self.params),
        };
        let workload = self.workload.name();
        objection.map_or(Ok(()), |objection| {
            Err(Error::Setup(format!("the workload {workload} {objection}")))
        })
    }
}

impl Algorithm {
    /// Whether it can take part in that setup.
    pub fn check_setup(&self, setup: &Setup) -> Result<(), Error> {
        self.check_count(setup.threads)?;
        if setup.workload.suits(self) {
            return Ok(());
        }
        let (name, workload) = (self.name, setup.workload.name());
        let needed = match self.role {
            Role::Barrier => "lock",
            _ => "barrier",
        };
        let reason = format!("the workload {workload} needs a {needed}, which {name} is not");
        Err(Error::Setup(reason))
    }

    /// Runs it with the shipped waiting policy, and tells `progress` the fraction that is done. The
    /// same setup gives the same figures.
    pub fn simulate(&self, setup: &Setup, progress: &dyn Fn(f64)) -> Result<Figures, Error> {
        setup.check()?;
        self.check_setup(setup)?;
        let computer = Computer::new(setup.hardware, setup.threads, setup.seed)?;
        let (Params(a, b), is_table) = (setup.params, setup.workload == Workload::Buckets);
        let (locks, barrier) = match self.make {
            Make::Barrier(make) => (Vec::new(), Some(make(setup.threads))),
            Make::Lock(make) => {
                let guarded = |_| Ok(Guarded::new(make(setup.threads)?, is_table));
                let locks = (0..if is_table { a } else { 1 }).map(guarded);
                (locks.collect::<Result<_, _>>()?, None)
            }
        };
        let scene = Scene {
            threads: setup.threads,
            params: setup.params,
            tally: Tally::new(setup.threads, setup.milliseconds, progress),
            locks,
            filled: self.condition(),
            emptied: self.condition(),
            items: Default::default(),
            arrivals: Cell::new(0),
        };
        let arrivals = Cell::new(0);
        let once = |id| match (setup.workload, &barrier) {
            (Workload::Saturated, Some(barrier)) => scene.phases(id, barrier, b, 0),
            (_, Some(barrier)) => scene.phases(id, barrier, a, b),
            (Workload::Saturated, None) => match self.role {
                Role::Reads => scene.saturated(id, 0),
                Role::ReadsAndWrites => scene.saturated(id, setup.writes_per_thousand),
                Role::Condition => scene.broadcast(id, b, &arrivals),
                _ => scene.saturated(id, 1000),
            },
            (Workload::Queue, None) => scene.queue(id),
            (Workload::Pool, None) => scene.pool(id),
            (Workload::Broadcast, None) => scene.broadcast(id, a, &arrivals),
            (Workload::Blocking, None) => scene.blocking(id),
            (Workload::Visitor, None) => scene.visitor(id),
            (Workload::Config, None) => scene.config(id),
            (Workload::Buckets, None) => scene.buckets(id),
            (Workload::Phases, None) => unreachable!("the setup has been checked"),
        };
        computer.run(|id| {
            loop {
                once(id);
                scene.tally.end_round(id);
            }
        })?;
        Ok(scene.tally.figures().expect("only the tally ends a run"))
    }
}
