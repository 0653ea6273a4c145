//! The shipped waiting policy, on a machine with costs in nanoseconds and a kernel.
//!
//! | Module | Its job |
//! |---|---|
//! | `costs` | What each step of the hardware and the kernel takes |
//! | `cache` | Which cores hold each line, and when it reaches the next |
//! | `scheduler` | Shares the cores between the threads, and keeps the order of events |
//! | `computer` | Holds those together, and runs the threads |
//! | `cpu`, `kernel` | What a thread can do: its instructions, and its system calls |
//! | `workload`, `scene` | Which workloads there are, and what their threads do |
//! | `tally` | Decides how long a run lasts, and sums it up |
//! | `run` | Puts an algorithm, a workload and a computer together |

pub(crate) mod cache;
mod computer;
mod costs;
pub(crate) mod cpu;
pub(crate) mod kernel;
mod run;
mod scene;
mod scheduler;
mod tally;
mod workload;

pub use computer::{Computer, Hardware, MOST_CORES, MOST_SOCKETS, Usage, usage};
pub use costs::Costs;
pub use cpu::work;
pub use kernel::sleep;
pub use run::Setup;
pub use tally::Figures;
pub use workload::{Params, Workload};
