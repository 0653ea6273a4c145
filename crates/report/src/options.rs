//! The command line.

use clap::{Parser, ValueEnum};
use std::path::PathBuf;

/// Measures this machine, and writes CSV files, SVG plots and a table of the speed targets.
#[derive(Parser)]
pub struct Options {
    /// The folder to write to
    #[arg(long, value_name = "DIR", default_value = "build/report")]
    pub out: PathBuf,
    /// Take one short run of each case: a rough picture in a fraction of the time
    #[arg(long)]
    pub quick: bool,
    /// Measure nothing, and draw from the CSV files already in the folder
    #[arg(long, conflicts_with_all = ["quick", "ms", "rounds"])]
    pub redraw: bool,
    /// Make only these parts, and leave the other files alone
    #[arg(long, value_name = "PART,...", value_delimiter = ',')]
    pub only: Vec<Part>,
    /// Milliseconds counted in each run, instead of each part's own
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub ms: Option<u32>,
    /// Runs of each lock, instead of each part's own
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub rounds: Option<u32>,
    /// The benchmark harness
    #[arg(long, value_name = "FILE", default_value = "build/bench/bench")]
    pub bench: PathBuf,
    /// The mylib command, for its simulator
    #[arg(long, value_name = "FILE", default_value = "build/bin/mylib")]
    pub mylib: PathBuf,
}

/// Each part has one CSV file, and is drawn from that file alone.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Part {
    /// Every row that has a speed target
    Targets,
    /// The time of 1000 barriers against threads
    Barriers,
    /// Each lock's throughput against threads
    Throughput,
    /// The same for the classic locks
    Classic,
    /// Where an rwlock overtakes a mutex
    Crossover,
    /// Simulated remote memory references, and the barriers' critical paths
    Rmr,
    /// Simulated throughput against cores
    Scaling,
}

impl Part {
    pub fn name(self) -> &'static str {
        match self {
            Part::Targets => "targets",
            Part::Barriers => "barriers",
            Part::Throughput => "throughput",
            Part::Classic => "classic",
            Part::Crossover => "crossover",
            Part::Rmr => "rmr",
            Part::Scaling => "scaling",
        }
    }
}
