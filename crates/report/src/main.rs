//! Measures this machine with the benchmark harness and the RMR meter, and draws the results.

mod data;
mod figures;
mod heat_map;
mod line_chart;
mod machine;
mod measure;
mod page;
mod table;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use std::path::PathBuf;
use std::process::ExitCode;

/// Measures this machine, and writes CSV files, SVG plots and a table of the speed targets.
#[derive(Parser)]
struct Options {
    /// The folder to write to
    #[arg(long, value_name = "DIR", default_value = "build/report")]
    out: PathBuf,
    /// Take one short run of each case: a rough picture in a fraction of the time
    #[arg(long)]
    quick: bool,
    /// Measure nothing, and draw from the CSV files already in the folder
    #[arg(long, conflicts_with_all = ["quick", "ms", "rounds"])]
    redraw: bool,
    /// Make only these parts, and leave the other files alone
    #[arg(long, value_name = "PART,...", value_delimiter = ',')]
    only: Vec<Part>,
    /// Milliseconds counted in each run, instead of each part's own
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    ms: Option<u32>,
    /// Runs of each lock, instead of each part's own
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    /// The benchmark harness
    #[arg(long, value_name = "FILE", default_value = "build/bench/bench")]
    bench: PathBuf,
    /// The mylib command, for its RMR meter and its simulator
    #[arg(long, value_name = "FILE", default_value = "build/bin/mylib")]
    mylib: PathBuf,
}

/// Each part has one CSV file, and is drawn from that file alone.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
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
    fn name(self) -> &'static str {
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

/// The files that a part's CSV turns into, as names and contents.
fn render(part: Part, csv: &str) -> Result<Vec<(&'static str, String)>> {
    let machine = data::machine_of(csv);
    Ok(match part {
        Part::Targets => vec![("targets.md", table::targets(&data::parse(csv)?, machine))],
        Part::Barriers => vec![(
            "barriers-measured.svg",
            figures::measured_barriers(&data::parse(csv)?, machine)?,
        )],
        Part::Throughput => vec![(
            "throughput.svg",
            figures::throughput(&data::parse(csv)?, machine)?,
        )],
        Part::Classic => vec![(
            "throughput-classic.svg",
            figures::throughput(&data::parse(csv)?, machine)?,
        )],
        Part::Crossover => vec![(
            "rwlock-or-mutex.svg",
            figures::crossover(&data::parse(csv)?, machine)?,
        )],
        Part::Scaling => vec![("scaling.svg", figures::scaling(&data::parse(csv)?)?)],
        Part::Rmr => {
            let counts = data::parse(csv)?;
            vec![
                ("rmr.svg", figures::rmrs(&counts)?),
                (
                    "barriers-simulated.svg",
                    figures::simulated_barriers(&counts)?,
                ),
            ]
        }
    })
}

fn make(part: Part, options: &Options) -> Result<()> {
    let path = options.out.join(format!("{}.csv", part.name()));
    if !options.redraw {
        eprintln!("report: measuring {}", part.name());
        data::replace(&path, &measure::part(part, options)?)?;
    }
    let csv = std::fs::read_to_string(&path)
        .with_context(|| format!("cannot read {}", path.display()))?;
    let files = render(part, &csv).with_context(|| format!("cannot draw {}", path.display()))?;
    for (name, contents) in files {
        let path = options.out.join(name);
        data::replace(&path, &contents)?;
        println!("{}", path.display());
    }
    Ok(())
}

fn run(options: &Options) -> Result<()> {
    if !options.redraw {
        std::fs::create_dir_all(&options.out)
            .with_context(|| format!("cannot make the folder {}", options.out.display()))?;
    }
    Part::value_variants()
        .iter()
        .filter(|part| options.only.is_empty() || options.only.contains(part))
        .try_for_each(|&part| make(part, options))
}

fn main() -> ExitCode {
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("report: {error:#}");
            ExitCode::FAILURE
        }
    }
}
