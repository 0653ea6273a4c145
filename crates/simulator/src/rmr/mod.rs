//! Counting remote memory references.
//!
//! | Module | Its job |
//! |---|---|
//! | `memory` | Decides which accesses are remote, and makes each line serve them in turn |
//! | `spin` | Recognises a processor that is spinning in vain |
//! | `machine` | Runs the processors in the order of simulated time |
//! | `workload` | Makes them contend for a lock or meet at a barrier |

pub mod machine;
pub mod memory;
mod spin;
pub mod workload;
