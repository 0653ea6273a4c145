//! `mylib rmr`: remote memory references on a simulated machine.

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use mylib_simulator::{ALGORITHMS, Algorithm, MOST_THREADS, Measurement, Model, Setup};

use crate::rows::{Column, Format, Printer, algorithm_parser, count_up_to, or_default};

const DEFAULT_THREADS: [u32; 10] = [2, 4, 8, 16, 32, 64, 128, 256, 512, 1024];
const COLUMNS: [Column; 6] = [
    Column::text("algorithm", 16),
    Column::text("model", 5),
    Column::number("threads", 7),
    Column::number("mean_rmr", 12),
    Column::number("max_rmr", 10),
    Column::number("critical_path", 14),
];
/// A tenth of a second of simulated time, which keeps every count far from overflowing.
const LONGEST_SECTION: i64 = 1_000_000;

#[derive(clap::Args)]
#[command(after_long_help = "\
Runs the library's own source on simulated processors, one for each thread, with all threads \
contending and waiters spinning. mean_rmr and max_rmr are for one passage through a lock, or for \
one thread and episode of a barrier. critical_path is the time of a barrier's episode in ticks: a \
remote reference takes one tick, and each cache line serves its references in turn.")]
pub struct Args {
    /// The algorithms to measure [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = algorithm_parser(algorithms()))]
    algorithm: Vec<&'static Algorithm>,
    /// Cache-coherent or distributed shared memory [default: both]
    #[arg(long, value_delimiter = ',', value_parser = model_parser())]
    model: Vec<Model>,
    /// Thread counts, at most 1024 [default: the powers of two from 2]
    #[arg(long, value_name = "N,...", value_delimiter = ',', allow_negative_numbers = true, value_parser = count_up_to(MOST_THREADS, "threads"))]
    threads: Vec<u32>,
    /// The length of a critical section, in the time of one remote reference
    #[arg(long, value_name = "TICKS", default_value_t = 10, value_parser = value_parser!(u32).range(1..=LONGEST_SECTION))]
    section: u32,
    /// Seeds the scheduler; the same seed gives the same counts
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// How to print the rows
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
}

fn algorithms() -> impl Iterator<Item = &'static Algorithm> {
    ALGORITHMS.iter().filter(|algorithm| algorithm.has_rmrs())
}

fn model_parser() -> impl TypedValueParser<Value = Model> {
    PossibleValuesParser::new(Model::ALL.map(Model::name)).try_map(|name| {
        Model::ALL
            .into_iter()
            .find(|model| model.name() == name)
            .ok_or("no such model")
    })
}

impl Args {
    /// Every row to measure. One that cannot be is an error only if it was asked for by name.
    fn plan(&self) -> Result<Vec<(&'static Algorithm, Setup)>> {
        let is_explicit = !self.algorithm.is_empty() && !self.threads.is_empty();
        let mut rows = Vec::new();
        for algorithm in or_default(&self.algorithm, algorithms()) {
            for model in or_default(&self.model, Model::ALL) {
                for threads in or_default(&self.threads, DEFAULT_THREADS) {
                    let setup = Setup {
                        model,
                        threads,
                        section: self.section,
                        seed: self.seed,
                    };
                    match algorithm.check_count(threads) {
                        Ok(()) => rows.push((algorithm, setup)),
                        Err(error) if is_explicit => return Err(error.into()),
                        Err(_) => {}
                    }
                }
            }
        }
        Ok(rows)
    }
}

fn fields(algorithm: &Algorithm, setup: Setup, measured: Measurement) -> [String; 6] {
    [
        algorithm.name.to_owned(),
        setup.model.name().to_owned(),
        setup.threads.to_string(),
        format!("{:.2}", measured.mean_rmr),
        measured.max_rmr.to_string(),
        measured
            .critical_path
            .map_or_else(String::new, |ticks| format!("{ticks:.1}")),
    ]
}

pub fn run(args: Args) -> Result<ExitCode> {
    let plan = args.plan()?;
    let mut printer = Printer::begin(args.format, &COLUMNS, plan.len())?;
    for (algorithm, setup) in plan {
        if !printer.has_reader() {
            break;
        }
        let (model, threads) = (setup.model.name(), setup.threads);
        let row = format!("{}, {model}, {threads} threads", algorithm.name);
        printer.announce(&row);
        let measured = algorithm.measure(setup).context(row)?;
        printer.print(&fields(algorithm, setup, measured))?;
    }
    Ok(ExitCode::SUCCESS)
}
