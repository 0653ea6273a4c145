//! The workloads, and which algorithms each can run. They follow the benchmark's, by the same names.

use crate::algorithm::{Algorithm, Role};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Workload {
    Saturated,
    Queue,
    Pool,
    Broadcast,
    Phases,
    Blocking,
    Visitor,
    Config,
    Buckets,
}

/// A workload's two numbers, A and B.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Params(pub u32, pub u32);

impl Workload {
    pub const ALL: [Self; 9] = [
        Self::Saturated,
        Self::Queue,
        Self::Pool,
        Self::Broadcast,
        Self::Phases,
        Self::Blocking,
        Self::Visitor,
        Self::Config,
        Self::Buckets,
    ];

    /// Its name, its default parameters, and a summary.
    #[rustfmt::skip]
    pub fn entry(self) -> (&'static str, Params, &'static str) {
        match self {
            Self::Saturated => ("saturated", Params(20, 100), "A steps in each section and B between sections or episodes"),
            Self::Queue => ("queue", Params(100, 0), "a bounded queue; A steps an item on each side"),
            Self::Pool => ("pool", Params(50, 1000), "an idle pool; a request every A us, of B steps"),
            Self::Broadcast => ("broadcast", Params(200, 0), "phases of A steps, each ended by a broadcast"),
            Self::Phases => ("phases", Params(1000, 30), "phases of A steps at a barrier; one thread waits B us for input"),
            Self::Blocking => ("blocking", Params(50, 50), "a lock's owner sleeps A us inside and B us outside"),
            Self::Visitor => ("visitor", Params(50, 20), "a rare caller at a hot lock; A steps inside, B between"),
            Self::Config => ("config", Params(20, 200), "readers of A steps, and a writer every B us"),
            Self::Buckets => ("buckets", Params(64, 100), "a table of A locks, with B writes in 1000"),
        }
    }

    pub fn name(self) -> &'static str {
        self.entry().0
    }

    pub fn default_params(self) -> Params {
        self.entry().1
    }

    /// Whether it can be run on the algorithm at all.
    pub fn suits(self, algorithm: &Algorithm) -> bool {
        self == Self::Saturated || (self == Self::Phases) == (algorithm.role == Role::Barrier)
    }

    /// Whether it was made for the algorithm's kind of primitive.
    pub fn is_about(self, algorithm: &Algorithm) -> bool {
        algorithm.role
            == match self {
                Self::Saturated => algorithm.role,
                Self::Queue | Self::Pool | Self::Broadcast => Role::Condition,
                Self::Phases => Role::Barrier,
                Self::Blocking | Self::Visitor => Role::Mutex,
                Self::Config | Self::Buckets => Role::ReadsAndWrites,
            }
    }

    /// Why it cannot be run like this, if it cannot.
    pub(super) fn objection(self, threads: u32, Params(a, b): Params) -> Option<&'static str> {
        match self {
            Self::Queue | Self::Pool | Self::Visitor | Self::Config if threads < 2 => {
                Some("needs at least 2 threads")
            }
            Self::Queue | Self::Broadcast if b != 0 => Some("has no B, so give 0"),
            Self::Buckets if !(1..=100_000).contains(&a) => Some("takes 1 to 100000 locks"),
            Self::Buckets if b > 1000 => Some("takes at most 1000 writes in 1000"),
            _ => None,
        }
    }
}
