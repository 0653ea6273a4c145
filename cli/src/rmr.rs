//! `mylib rmr`: remote memory references on a simulated machine.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ValueEnum, value_parser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use mylib_meter::{ALGORITHMS, Algorithm, MOST_THREADS, Measurement, Model, Setup};

const DEFAULT_THREADS: [u32; 10] = [2, 4, 8, 16, 32, 64, 128, 256, 512, 1024];
const COLUMNS: [&str; 6] = [
    "algorithm",
    "model",
    "threads",
    "mean_rmr",
    "max_rmr",
    "critical_path",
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
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = algorithm_parser())]
    algorithm: Vec<&'static Algorithm>,
    /// Cache-coherent or distributed shared memory [default: both]
    #[arg(long, value_delimiter = ',', value_parser = model_parser())]
    model: Vec<Model>,
    /// Thread counts, at most 1024 [default: the powers of two from 2]
    #[arg(long, value_name = "N,...", value_delimiter = ',', allow_negative_numbers = true, value_parser = thread_count)]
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

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Csv,
    Json,
}

fn algorithm_parser() -> impl TypedValueParser<Value = &'static Algorithm> {
    PossibleValuesParser::new(ALGORITHMS.iter().map(|algorithm| algorithm.name))
        .try_map(|name| Algorithm::named(&name).ok_or("no such algorithm"))
}

fn model_parser() -> impl TypedValueParser<Value = Model> {
    PossibleValuesParser::new(Model::ALL.map(Model::name)).try_map(|name| {
        Model::ALL
            .into_iter()
            .find(|model| model.name() == name)
            .ok_or("no such model")
    })
}

fn thread_count(text: &str) -> Result<u32, String> {
    let count = text
        .trim()
        .parse()
        .ok()
        .filter(|count| (1..=MOST_THREADS).contains(count));
    count.ok_or_else(|| format!("the meter simulates 1 to {MOST_THREADS} threads"))
}

fn or_default<T: Copy>(given: &[T], default: impl IntoIterator<Item = T>) -> Vec<T> {
    if given.is_empty() {
        default.into_iter().collect()
    } else {
        given.to_vec()
    }
}

impl Args {
    /// Every row to measure. One that cannot be is an error only if it was asked for by name.
    fn plan(&self) -> Result<Vec<(&'static Algorithm, Setup)>> {
        let is_explicit = !self.algorithm.is_empty() && !self.threads.is_empty();
        let mut rows = Vec::new();
        for algorithm in or_default(&self.algorithm, &ALGORITHMS) {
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

impl Format {
    fn header(self) -> String {
        match self {
            Self::Table | Self::Csv => self.row(COLUMNS, false),
            Self::Json => "[".to_owned(),
        }
    }

    /// No field holds a character that needs quoting or escaping.
    fn row(self, fields: [&str; 6], is_last: bool) -> String {
        let [algorithm, model, threads, mean, max, path] = fields;
        match self {
            Self::Table => {
                format!("{algorithm:<16} {model:<5} {threads:>7} {mean:>12} {max:>10} {path:>14}")
                    .trim_end()
                    .to_owned()
            }
            Self::Csv => fields.join(","),
            Self::Json => {
                let path = if path.is_empty() { "null" } else { path };
                let (algorithm, model) = (format!("\"{algorithm}\""), format!("\"{model}\""));
                let values = [algorithm.as_str(), &model, threads, mean, max, path];
                let members: Vec<_> = COLUMNS
                    .iter()
                    .zip(values)
                    .map(|(key, value)| format!("\"{key}\": {value}"))
                    .collect();
                format!(
                    "  {{{}}}{}",
                    members.join(", "),
                    if is_last { "\n]" } else { "," }
                )
            }
        }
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

/// Prints each row as soon as it is measured, with a progress bar below if there is a terminal.
pub fn run(args: Args) -> Result<ExitCode> {
    let plan = args.plan()?;
    let progress = ProgressBar::new(plan.len() as u64)
        .with_style(ProgressStyle::with_template("{bar:30} {pos}/{len} {msg}")?)
        .with_finish(ProgressFinish::AndClear);
    let print = |line: String| match progress.suspend(|| writeln!(io::stdout(), "{line}")) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(error) => Err(error).context("cannot write to standard output"),
    };
    let mut has_reader = print(args.format.header())?;
    for (index, &(algorithm, setup)) in plan.iter().enumerate() {
        if !has_reader {
            break;
        }
        let row = format!(
            "{}, {}, {} threads",
            algorithm.name,
            setup.model.name(),
            setup.threads
        );
        progress.set_message(row.clone());
        let fields = fields(algorithm, setup, algorithm.measure(setup).context(row)?);
        has_reader = print(args.format.row(
            fields.each_ref().map(String::as_str),
            index + 1 == plan.len(),
        ))?;
        progress.inc(1);
    }
    Ok(ExitCode::SUCCESS)
}
