//! The linear and the logarithmic barrier. Both are made of gates: the first is one, and the
//! second a tree of them.

mod central;
mod gate;
mod tree;

pub use central::RawBarrier;
pub use tree::{MAX_NODES, Node, Tree, nodes_for};
