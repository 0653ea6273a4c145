//! The linear and the logarithmic barrier. Both are made of counters: the first is one, and the
//! second a tree of them.

mod central;
mod counter;
mod tree;

pub use central::RawBarrier;
pub use tree::{MAX_NODES, Node, Tree, nodes_for};
