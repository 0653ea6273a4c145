//! Measures this machine with the benchmark harness and the simulator, and draws the results.

mod data;
mod figures;
mod heat_map;
mod measure;
mod options;
mod table;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use mylib_report::{line_chart, machine, page};
use options::{Options, Part};
use std::process::ExitCode;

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
