//! `mylib run --profile` and `--check`: the memory that the program writes into, and the reports.

mod findings;
mod flame;
mod groups;
#[path = "../../../../preload/src/profile/layout.rs"]
mod layout;
mod locks;
mod memory;
mod stacks;
mod survivors;
mod symbols;
mod text;
mod watch;

pub use memory::Memory;
pub use watch::{Options, run};
