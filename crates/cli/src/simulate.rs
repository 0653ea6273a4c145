//! `mylib simulate`: the shipped waiting policy on a simulated computer.

use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use mylib_simulator::sim::{Costs, Figures, MOST_CORES, MOST_SOCKETS, Params, Setup, Workload};
use mylib_simulator::{ALGORITHMS, Algorithm, MOST_THREADS};

use crate::rows::{Column, Format, Printer, algorithm_parser, count_up_to, or_default};

const DEFAULT_CORES: [u32; 4] = [2, 16, 64, 192];
/// The general primitives, each before its baseline.
const DEFAULT_ALGORITHMS: &str = "mutex futex-mutex rwlock-read futex-rwlock-read rwlock \
    futex-rwlock condition futex-condition barrier log-barrier futex-barrier";
const COLUMNS: [Column; 11] = [
    Column::text("algorithm", 18),
    Column::text("workload", 9),
    Column::number("cores", 5),
    Column::number("sockets", 7),
    Column::number("threads", 7),
    Column::number("ns_per_op", 12),
    Column::number("cpu_ns_per_op", 13),
    Column::number("p50_ns", 9),
    Column::number("p99_ns", 9),
    Column::number("wakes_per_op", 12),
    Column::number("simulated_ms", 12),
];
/// These keep every simulated time far from overflowing.
const LARGEST_PARAM: u32 = 1_000_000;
const LARGEST_COST: u64 = 100_000_000;
const MOST_MILLISECONDS: u32 = 100_000;

#[derive(clap::Args)]
#[command(after_long_help = "\
Runs the library's own source, with its waiting policy, on simulated cores that threads share by \
time slices. Every figure is simulated. The algorithms named futex-* are plain baselines of the \
kind that glibc has. An operation is a critical section, an item or a phase; ns_per_op is the time \
divided by the operations of all threads together, and p50_ns and p99_ns are of the waits.")]
pub struct Args {
    /// The algorithms to run [default: the workload's primitives and their baselines]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = algorithm_parser(ALGORITHMS.iter()))]
    algorithm: Vec<&'static Algorithm>,
    /// Core counts, at most 256 [default: 2,16,64,192]
    #[arg(long, value_name = "N,...", value_delimiter = ',', allow_negative_numbers = true, value_parser = count_up_to(MOST_CORES, "cores"))]
    cores: Vec<u32>,
    /// Thread counts, at most 1024 [default: one for each core]
    #[arg(long, value_name = "N,...", value_delimiter = ',', allow_negative_numbers = true, value_parser = count_up_to(MOST_THREADS, "threads"))]
    threads: Vec<u32>,
    /// Thread counts, as multiples of the cores
    #[arg(long, value_name = "N,...", value_delimiter = ',', conflicts_with = "threads", allow_negative_numbers = true, value_parser = count_up_to(MOST_THREADS, "threads"))]
    threads_per_core: Vec<u32>,
    /// The sockets that the cores are divided between
    #[arg(long, value_name = "N", default_value_t = 1, allow_negative_numbers = true, value_parser = count_up_to(MOST_SOCKETS, "sockets"))]
    sockets: u32,
    /// What the threads do
    #[arg(long, value_name = "NAME", default_value = "saturated", value_parser = workload_parser())]
    workload: Workload,
    /// The workload's two numbers. A step is about a nanosecond
    #[arg(long, value_name = "A/B", value_parser = params)]
    params: Option<Params>,
    /// The sections that write, in the saturated loop of rwlock and futex-rwlock
    #[arg(long, value_name = "PERCENT", default_value = "10", allow_negative_numbers = true, value_parser = per_thousand)]
    writes: u32,
    /// The set of costs: as measured on an EPYC, or with quicker caches and system calls
    #[arg(long, value_name = "NAME", default_value = Costs::SETS[0], value_parser = Costs::SETS)]
    costs: String,
    /// Replaces some of those costs, as in transfer=40,wake_delay=3000
    #[arg(long, value_name = "NAME=NS,...", value_delimiter = ',', value_parser = cost)]
    cost: Vec<(String, u64)>,
    /// The simulated time to count. A row that is slow to simulate counts a part of it
    #[arg(long, value_name = "N", default_value_t = 40, allow_negative_numbers = true, value_parser = count_up_to(MOST_MILLISECONDS, "milliseconds"))]
    ms: u32,
    /// The same seed gives the same rows
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
    /// How to print the rows
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
}

fn workload_parser() -> impl TypedValueParser<Value = Workload> {
    let describe = |workload: Workload| {
        let (name, Params(a, b), summary) = workload.entry();
        PossibleValue::new(name).help(format!("{summary} ({a}/{b})"))
    };
    PossibleValuesParser::new(Workload::ALL.map(describe)).try_map(|name| {
        let mut workloads = Workload::ALL.into_iter();
        (workloads.find(|workload| workload.name() == name)).ok_or("no such workload")
    })
}

fn params(text: &str) -> Result<Params, String> {
    let number = |text: &str| text.trim().parse().ok().filter(|&n| n <= LARGEST_PARAM);
    (text.split_once('/'))
        .and_then(|(a, b)| Some(Params(number(a)?, number(b)?)))
        .ok_or_else(|| format!("give two whole numbers up to {LARGEST_PARAM}, as in 20/100"))
}

fn per_thousand(percent: &str) -> Result<u32, &'static str> {
    let tenths = percent
        .trim()
        .parse()
        .map(|percent: f64| percent * 10.0)
        .ok();
    let is_good = |n: &f64| (0.0..=1000.0).contains(n) && (n - n.round()).abs() < 1e-6;
    (tenths.filter(is_good).map(|tenths| tenths.round() as u32))
        .ok_or("give a percentage from 0 to 100, in steps of 0.1")
}

fn cost(text: &str) -> Result<(String, u64), String> {
    let (name, nanos) = text.split_once('=').unwrap_or((text, ""));
    let (name, nanos) = (name.trim(), nanos.trim().parse().ok());
    if !Costs::NAMES.contains(&name) {
        return Err(format!("the costs are {}", Costs::NAMES.join(", ")));
    }
    (nanos.filter(|nanos| (1..=LARGEST_COST).contains(nanos)))
        .map(|nanos| (name.to_owned(), nanos))
        .ok_or_else(|| format!("give {name}=NS, with 1 to {LARGEST_COST} whole nanoseconds"))
}

impl Args {
    fn setup(&self, cores: u32, threads: u32) -> Setup {
        let mut setup = Setup {
            threads,
            params: self.params.unwrap_or(self.workload.default_params()),
            writes_per_thousand: self.writes,
            milliseconds: self.ms,
            seed: self.seed,
            ..Setup::new(self.workload, cores)
        };
        setup.hardware.sockets = self.sockets;
        setup.hardware.costs = Costs::set(&self.costs).expect("it was parsed");
        for (name, nanos) in &self.cost {
            *setup.hardware.costs.named(name).expect("it was parsed") = *nanos;
        }
        setup
    }

    /// Every row, once all are known to be possible.
    fn plan(&self) -> Result<Vec<(&'static Algorithm, Setup)>> {
        let usual = (DEFAULT_ALGORITHMS
            .split_whitespace()
            .filter_map(Algorithm::named))
        .filter(|algorithm| self.workload.is_about(algorithm));
        let mut rows = Vec::new();
        for algorithm in or_default(&self.algorithm, usual) {
            for cores in or_default(&self.cores, DEFAULT_CORES) {
                let multiples = or_default(&self.threads_per_core, [1]).into_iter();
                for threads in or_default(&self.threads, multiples.map(|each| each * cores)) {
                    let setup = self.setup(cores, threads);
                    setup.check()?;
                    algorithm.check_setup(&setup)?;
                    rows.push((algorithm, setup));
                }
            }
        }
        Ok(rows)
    }
}

fn fields(algorithm: &Algorithm, setup: &Setup, figures: Figures) -> [String; 11] {
    let or_empty = |nanos: Option<u64>| nanos.map_or_else(String::new, |nanos| nanos.to_string());
    [
        algorithm.name.to_owned(),
        setup.workload.name().to_owned(),
        setup.hardware.cores.to_string(),
        setup.hardware.sockets.to_string(),
        setup.threads.to_string(),
        format!("{:.3}", figures.ns_per_op),
        format!("{:.1}", figures.cpu_ns_per_op),
        or_empty(figures.p50_ns),
        or_empty(figures.p99_ns),
        format!("{:.4}", figures.wakes_per_op),
        format!("{:.2}", figures.simulated_ms),
    ]
}

pub fn run(args: Args) -> Result<ExitCode> {
    let plan = args.plan()?;
    let mut printer = Printer::begin(args.format, &COLUMNS, plan.len())?;
    for (algorithm, setup) in &plan {
        if !printer.has_reader() {
            break;
        }
        let (cores, threads) = (setup.hardware.cores, setup.threads);
        let row = format!("{}, {cores} cores, {threads} threads", algorithm.name);
        printer.announce(&row);
        let figures = algorithm.simulate(setup, &|fraction| printer.advance(fraction));
        printer.print(&fields(algorithm, setup, figures.context(row)?))?;
    }
    Ok(ExitCode::SUCCESS)
}
