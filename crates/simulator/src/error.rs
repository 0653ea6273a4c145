//! What can go wrong.

use std::{fmt, io};

/// Why there is no measurement.
#[derive(Debug)]
pub enum Error {
    /// The algorithm, or the simulator, does not take this many threads.
    Count {
        algorithm: &'static str,
        threads: u32,
        most: u32,
    },
    /// The parts of a simulation do not fit together, for this reason.
    Setup(String),
    /// Threads ran on and on, and finished no operation.
    Livelock,
    /// This many threads were left waiting, with nobody to release them.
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
            Self::Setup(reason) => formatter.write_str(reason),
            Self::Livelock => formatter.write_str("livelock: the threads finish no operation"),
            Self::Deadlock(stuck) => write!(formatter, "deadlock: {stuck} threads wait for ever"),
            Self::Memory(cause) => write!(formatter, "no memory for the simulation: {cause}"),
        }
    }
}

impl std::error::Error for Error {}
