//! The shipped algorithms, compiled over a `sys` that reports to one of two simulated machines.
//!
//! | Module | Its job |
//! |---|---|
//! | `algorithm` | The table of what can be run, which both machines share |
//! | `primitive` | One way to call every lock, condition and barrier |
//! | `baseline` | Plain futex primitives to compare with |
//! | `threads`, `variables` | Simulated threads, as coroutines, and their storage |
//! | `rmr` | The theory's machine: waiters spin, and remote references are counted |
//! | [`sim`] | A machine with costs in nanoseconds and a kernel, for the shipped waiting policy |

#[path = "../../../src/barrier/mod.rs"]
pub mod barrier;
#[path = "../../../src/classic/mod.rs"]
pub mod classic;
#[path = "../../../src/hash.rs"]
mod hash;
#[path = "../../../src/lock/mod.rs"]
pub mod lock;
#[path = "../../../src/rwlock/mod.rs"]
pub mod rwlock;
#[path = "../../../src/wait/mod.rs"]
pub mod wait;

mod algorithm;
mod baseline;
mod error;
mod primitive;
mod rmr;
pub mod sim;
pub mod sys;
mod threads;
mod variables;

pub use algorithm::{ALGORITHMS, Algorithm};
pub use error::Error;
pub use rmr::machine::{Machine, rmrs, work};
pub use rmr::memory::Model;
pub use rmr::workload::{Measurement, Setup};
pub use threads::MOST_THREADS;
