//! The shipped algorithms, compiled over a `sys` made of loom's atomics and a modelled kernel.
//! The models themselves are in `tests/`.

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
#[path = "../../../src/lockfree/worklist.rs"]
pub mod worklist;

mod harness;
pub mod sys;

pub use harness::{Data, check, check_order, sample, together};
