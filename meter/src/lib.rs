//! The shipped algorithms, compiled over a `sys` whose atomics report to a simulated machine.
//!
//! | Module | Its job |
//! |---|---|
//! | `memory` | Decides which accesses are remote, and makes each line serve them in turn |
//! | `spin` | Recognises a processor that is spinning in vain |
//! | `machine` | Runs the processors, as coroutines, in the order of simulated time |
//! | `workload` | Makes them contend for a lock or meet at a barrier |

#[path = "../../src/barrier/mod.rs"]
pub mod barrier;
#[path = "../../src/classic/mod.rs"]
pub mod classic;
#[path = "../../src/lock/mod.rs"]
pub mod lock;
#[path = "../../src/rwlock/mod.rs"]
pub mod rwlock;
#[path = "../../src/wait/mod.rs"]
pub mod wait;

mod algorithm;
mod machine;
mod memory;
mod placement;
mod spin;
pub mod sys;
mod workload;

pub use algorithm::{ALGORITHMS, Algorithm};
pub use machine::{Machine, rmrs, work};
pub use memory::Model;
pub use workload::{Measurement, Setup};

use std::{fmt, io};

/// The most processors that the meter simulates.
pub const MOST_THREADS: u32 = 1024;

/// Why there is no measurement.
#[derive(Debug)]
pub enum Error {
    /// The algorithm, or the meter, does not take this many threads.
    Count {
        algorithm: &'static str,
        threads: u32,
        most: u32,
    },
    /// This many processors were left spinning, with nobody to release them.
    Deadlock(usize),
    /// The real machine has no room for the simulated one.
    Memory(io::Error),
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count {
                algorithm,
                threads,
                most,
            } => {
                write!(
                    formatter,
                    "{algorithm} takes 1 to {most} threads, not {threads}"
                )
            }
            Self::Deadlock(stuck) => write!(formatter, "deadlock: {stuck} threads spin for ever"),
            Self::Memory(cause) => write!(formatter, "no memory for the simulation: {cause}"),
        }
    }
}

impl std::error::Error for Error {}
