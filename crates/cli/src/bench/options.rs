//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;

use super::rows::MOST_THREADS;
use crate::rows::Format;
use crate::run::launch::seconds;
use crate::run::preload::Others;

const MOST_MS: u32 = 3_600_000;
const MOST_ROUNDS: u32 = 99;
const MOST_STEPS: u32 = 100_000_000;
const OWN_ROWS: &str = "Rows of your own, in every combination";

const NOTES: &str = "\
Suites:
  sweep           the main loops and shapes, from one thread to twice the cores, in two minutes
  locks           each lock and barrier in a saturated loop
  shapes          workloads shaped like applications, on mylib's API
  preload-shapes  the same on pthreads, under the preload
  programs        real programs under the preload
  structures      the lock-free list and the work list
  examples        the example programs, in a checkout
  demo            a few rows from the others
  all             every row but the sweep's
`mylib bench` alone runs the sweep. Patterns without a suite pick from locks, shapes and
preload-shapes, and build/bench/bench alone runs all of those.

A row is named like rwlock/t8/w10/20-100/busy: 8 threads, 10% writes, 20 steps inside and
100 between sections, busy neighbours. A PATTERN is some of those parts, each a glob:
mutex, rwlock/t2, '*barrier/busy', or x1000 for the textbook's barrier experiment.
A workload shaped like an application is named like shape/pool/t5/50-1000, with its A and B.
It is run on mylib's own API, and as shape/.../preload on pthreads under the preload.

Exit status: 0; 1 if a subject hung, failed or gave a wrong result; 2 for other errors.";

#[derive(clap::Args)]
#[command(
    args_override_self = true,
    infer_long_args = true,
    disable_help_flag = true
)]
#[command(after_help = NOTES)]
pub struct Args {
    /// The suites to run, and patterns that pick rows from them
    #[arg(value_name = "SUITE|PATTERN", value_delimiter = ',', value_parser = word)]
    pub wanted: Vec<String>,
    /// What to compare with glibc: mylib for the library's API, or as for `mylib compare` adaptive,
    /// ticket, mcs, ttas, hemlock, cna, profile or the path of a plug-in, each of which may end in a
    /// way to wait, as in mcs:spin [default in the sweep: mylib,adaptive]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = word)]
    #[arg(conflicts_with_all = ["peers", "subject", "brief"])]
    pub with: Vec<String>,
    /// How to print the results
    #[arg(long, value_enum, default_value = "table")]
    pub format: Format,
    /// Also draw time and CPU time against threads
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Also write CSV; '-' writes it instead of the table
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,
    /// One line for each row: its time and CPU beside glibc's
    #[arg(long)]
    pub brief: bool,
    /// Leave out the rows that match these patterns
    #[arg(long, short, value_name = "LIST", value_delimiter = ',', value_parser = word)]
    pub skip: Vec<String>,
    /// Take words that a row's name must all contain, instead of patterns
    #[arg(long)]
    pub words: bool,
    /// Take words of which a row's name must contain one, instead of patterns
    #[arg(long, conflicts_with = "words")]
    pub any_word: bool,
    /// Leave out the rows that have no speed target
    #[arg(long)]
    pub with_target: bool,
    /// LIBRARY or LIBRARY:FAMILY; 'targets' for those with a target, 'usual' (the default), or 'none'
    #[arg(long, short, value_name = "LIST", value_delimiter = ',', value_parser = word)]
    pub peers: Vec<String>,
    /// The library that the peers are compared with [default: mylib, or preload]
    #[arg(long, value_name = "NAME")]
    pub subject: Option<String>,
    /// The preload to measure [default: the one that belongs to this command]
    #[arg(long, value_name = "FILE")]
    pub preload: Option<PathBuf>,
    #[command(flatten)]
    pub others: Others,
    /// Milliseconds counted in a run, and thrice that if busy or a shape [default: 60; in the sweep,
    /// what fits]
    #[arg(long, short, value_name = "N", value_parser = whole(1, MOST_MS))]
    pub ms: Option<u32>,
    /// Runs of each lock [default: 7; 3 with --episodes; 5 in the sweep; 5 to 15 for a shape]
    #[arg(long, short, alias = "runs", value_name = "N", value_parser = whole(1, MOST_ROUNDS))]
    pub rounds: Option<u32>,
    /// Untimed runs before a real program's rounds
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = whole(0, MOST_ROUNDS))]
    pub warmup: u32,
    /// Milliseconds overdue at which a run has hung [default: 5000; 120000 for a program]
    #[arg(long, value_name = "N", value_parser = whole(1, MOST_MS))]
    pub timeout: Option<u32>,
    /// Print the rows' names, and run nothing
    #[arg(long, short)]
    pub list: bool,
    /// Show no progress
    #[arg(long, short)]
    pub quiet: bool,
    /// Print this, with the locks and the shapes in this build
    #[arg(long, short)]
    pub help: bool,
    /// A checkout's build of the workloads, as build/bench/bench passes it
    #[arg(long, value_name = "FILE", hide = true)]
    pub workloads: Option<PathBuf>,
    /// Options as `mylib compare` spells them, which `make bench-preload` takes after `--`
    #[arg(last = true, hide = true)]
    like_compare: Vec<String>,
    #[command(flatten)]
    pub grid: Grid,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = OWN_ROWS)]
pub struct Grid {
    /// Families of locks, or shapes
    #[arg(long, short, value_name = "LIST", value_delimiter = ',')]
    pub family: Vec<String>,
    /// [default: 2]
    #[arg(long, short, value_name = "LIST", value_delimiter = ',')]
    #[arg(value_parser = whole(1, MOST_THREADS))]
    pub threads: Vec<u32>,
    /// Percent of operations that write [default: 10 for an rwlock, otherwise 100]
    #[arg(long, short, value_name = "LIST", value_delimiter = ',', value_parser = percentage)]
    pub writes: Vec<f64>,
    /// INSIDE/OUTSIDE; a step is a multiply-add, about 1 ns [default: 0/0]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = pair("INSIDE/OUTSIDE"))]
    pub steps: Vec<(u32, u32)>,
    /// The size of a table of locks, picked from at random [default: 1]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = whole(1, 10_000_000))]
    pub locks: Vec<u32>,
    /// Time exactly N barriers
    #[arg(long, value_name = "N", value_parser = whole(1, 1_000_000))]
    pub episodes: Option<u32>,
    /// A/B for a shape
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = pair("A/B"))]
    pub params: Vec<(u32, u32)>,
    /// Confine each run to one core
    #[arg(long)]
    pub one_core: bool,
    /// Run N busy processes alongside [default N: one on each core]
    #[arg(long, short, value_name = "N", require_equals = true, value_parser = whole(0, 1024))]
    pub busy: Option<Option<u32>>,
}

#[derive(Parser)]
#[command(
    name = "mylib bench --",
    no_binary_name = true,
    args_override_self = true
)]
struct LikeCompare {
    /// The subject, and then the peers besides glibc
    #[arg(long, value_delimiter = ',', default_value = "adaptive")]
    with: Vec<String>,
    #[command(flatten)]
    others: Others,
    #[arg(long, value_parser = whole(1, MOST_ROUNDS))]
    runs: Option<u32>,
    #[arg(long, value_parser = whole(0, MOST_ROUNDS))]
    warmup: Option<u32>,
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Has no effect, since none of the programs reads its standard input
    #[arg(long = "input")]
    _input: Option<PathBuf>,
}

impl Args {
    /// Takes in the options that follow `--`.
    pub fn complete(mut self) -> Self {
        if self.like_compare.is_empty() {
            return self;
        }
        let given = LikeCompare::parse_from(&self.like_compare);
        let locks = given.with.into_iter().filter(|name| name != "glibc");
        let mut locks = locks.map(|it| {
            if it == "adaptive" {
                "preload".into()
            } else {
                it
            }
        });
        self.subject = locks.next().or(Some("glibc".into()));
        self.peers = ["glibc".into()].into_iter().chain(locks).collect();
        self.others = given.others;
        self.rounds = given.runs.or(self.rounds);
        self.warmup = given.warmup.unwrap_or(self.warmup);
        let timeout = given
            .timeout
            .map(|time| time.as_millis().min(MOST_MS.into()) as u32);
        self.timeout = timeout.or(self.timeout);
        self
    }
}

fn word(text: &str) -> Result<String, &'static str> {
    match text {
        "" => Err("a list has an empty item"),
        _ => Ok(text.into()),
    }
}

fn whole(least: u32, most: u32) -> impl Fn(&str) -> Result<u32, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|it| (least..=most).contains(it));
        number.ok_or_else(|| format!("'{text}' is not a whole number from {least} to {most}"))
    }
}

fn percentage(text: &str) -> Result<f64, String> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    // A minus zero would put its sign into the row's name.
    let number = number.filter(|it| (0.0..=100.0).contains(it)).map(f64::abs);
    number.ok_or_else(|| format!("'{text}' is not a percentage from 0 to 100"))
}

fn pair(form: &'static str) -> impl Fn(&str) -> Result<(u32, u32), String> + Clone {
    move |text| {
        let halves = text.split_once(['/', '-']).filter(|it| !it.0.is_empty());
        let (first, second) = halves.ok_or(format!("'{text}' is not {form}, such as 20/100"))?;
        Ok((whole(0, MOST_STEPS)(first)?, whole(0, MOST_STEPS)(second)?))
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args as _, FromArgMatches};

    use super::*;

    #[test]
    fn options_after_two_dashes_are_spelt_as_for_compare() {
        let words = "bench programs -r 2 -- --runs=3 --timeout 1.5 --with glibc,adaptive,mcs";
        let command = Args::augment_args(clap::Command::new("bench"));
        let matches = command.try_get_matches_from(words.split(' ')).unwrap();
        let args = Args::from_arg_matches(&matches).unwrap().complete();
        assert_eq!((args.rounds, args.timeout), (Some(3), Some(1500)));
        assert_eq!(args.subject.unwrap(), "preload");
        assert_eq!(args.peers, ["glibc", "mcs"]);
    }
}
