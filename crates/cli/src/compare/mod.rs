//! `mylib compare`: times a command on glibc and on each algorithm.
//!
//! The contenders take turns, round after round, so that each run has a run on glibc beside it in
//! time. A machine that slows down then slows both, and their ratio stays.

mod contender;
mod metric;
mod output;
mod statistics;
mod trial;

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use crate::run::launch::{cannot_start, seconds};
use crate::run::preload::{self, Others};
use crate::run::signals::{self, Held};
use crate::run::{binary, watch};
use contender::Contender;
use metric::{Better, Metric};
use output::Format;
use trial::{Failure, Outcome, Times};

#[derive(clap::Args)]
pub struct Args {
    /// What to compare with glibc: adaptive, ticket, mcs, ttas, hemlock, cna, profile, or the path
    /// of a plug-in. Each may end in a way to wait, as in mcs:spin
    #[arg(
        long,
        value_parser = Contender::parse,
        value_delimiter = ',',
        value_name = "LIST",
        default_value = "adaptive,ticket,mcs"
    )]
    with: Vec<Contender>,
    #[command(flatten)]
    others: Others,
    /// Compare the figure that this regular expression finds in the command's output, instead of
    /// the time: the first group of its last match
    #[arg(long, value_name = "REGEX", value_parser = Metric::parse)]
    metric: Option<Metric>,
    /// Whether more or less of that figure is better
    #[arg(long, value_enum, default_value = "more", requires = "metric")]
    better: Better,
    /// Timed runs of each
    #[arg(long, value_name = "N", default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Untimed runs on glibc beforehand, to fill the caches
    #[arg(long, value_name = "N", default_value_t = 1)]
    warmup: u16,
    /// The time limit for each run
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    timeout: Duration,
    /// Give each run this file as its standard input, instead of nothing
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// How to print the results
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
    /// The command and its arguments. Its output is not shown
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

/// A contender's runs so far. After a failure it runs no more.
struct Series {
    contender: Contender,
    runs: Vec<Times>,
    failure: Option<Failure>,
}

/// Why the rounds ended early.
enum Stop {
    Interrupted(libc::c_int),
    CannotStart(io::Error),
}

pub fn run(args: Args) -> Result<ExitCode> {
    let mut all: Vec<Series> = Vec::new();
    for contender in [Contender::glibc()].iter().chain(&args.with) {
        if all.iter().all(|series| series.contender != *contender) {
            // A missing preload or input should not come to light after a long run.
            args.command_for(contender)?;
            all.push(Series {
                contender: contender.clone(),
                runs: Vec::new(),
                failure: None,
            });
        }
    }
    binary::explain_baseline(&args.command[0])?;
    binary::warn_if_out_of_reach(&args.command[0]);
    let stop = run_rounds(&args, &mut all)?;
    if let Some(Stop::CannotStart(error)) = &stop {
        return Ok(cannot_start(&args.command[0], error));
    }
    match output::write(&args, &all, &mut io::stdout().lock()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        written => written.context("cannot write the results")?,
    }
    output::explain_failures(&all);
    Ok(match stop {
        Some(Stop::Interrupted(signal)) => {
            eprintln!("mylib: interrupted; these are the runs that had finished");
            signals::end_like(ExitStatus::from_raw(signal))
        }
        _ if all.iter().any(|series| series.failure.is_some()) => ExitCode::FAILURE,
        _ => ExitCode::SUCCESS,
    })
}

fn run_rounds(args: &Args, all: &mut [Series]) -> Result<Option<Stop>> {
    let held = Held::new(signals::STOPS);
    let turns = turns(args.warmup, args.runs, all.len());
    let bar = progress_bar(turns.len(), args.quiet);
    for (done, &(round, index)) in turns.iter().enumerate() {
        // If the command fails on glibc there is nothing to compare with.
        if all[0].failure.is_some() || all[index].failure.is_some() {
            continue;
        }
        let series = &mut all[index];
        let label = match round {
            Some(round) => format!(
                "run {} of {}: {}",
                round + 1,
                args.runs,
                series.contender.name
            ),
            None => "warming up".to_owned(),
        };
        if !args.quiet && !io::stderr().is_terminal() {
            eprintln!("{label}");
        }
        bar.set_position(done as u64);
        bar.set_message(label);
        let (command, _memory) = args.command_for(&series.contender)?;
        match trial::run(command, args.timeout, args.metric.as_ref(), &held)? {
            Outcome::Finished(times) => series.runs.extend(round.map(|_| times)),
            Outcome::Failed(failure) => series.failure = Some(failure),
            Outcome::Stopped(stop) => return Ok(Some(stop)),
        }
    }
    Ok(None)
}

/// Each run's round, if it is timed, and contender. A different one goes first in each round.
fn turns(warmup: u16, rounds: u16, contenders: usize) -> Vec<(Option<usize>, usize)> {
    let timed = (0..usize::from(rounds)).flat_map(|round| {
        (0..contenders).map(move |turn| (Some(round), (round + turn) % contenders))
    });
    (0..warmup).map(|_| (None, 0)).chain(timed).collect()
}

fn progress_bar(length: usize, is_quiet: bool) -> ProgressBar {
    if is_quiet {
        return ProgressBar::hidden();
    }
    let style =
        ProgressStyle::with_template("{bar:30} {msg}, {eta} left").expect("a valid template");
    ProgressBar::new(length as u64)
        .with_style(style)
        .with_finish(indicatif::ProgressFinish::AndClear)
}

impl Args {
    /// The command for one run, and the profile that has to outlive it.
    fn command_for(&self, contender: &Contender) -> Result<(Command, Option<watch::Memory>)> {
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).stdin(self.input()?);
        let Some(mutex) = &contender.mutex else {
            preload::remove(&mut command);
            return Ok((command, None));
        };
        let mut others = self.others;
        others.wait = contender.wait.or(others.wait);
        preload::add(&mut command, Some(mutex), others)?;
        let memory = contender
            .is_profiled
            .then(|| watch::Memory::new(true, false))
            .transpose()?;
        if let Some(memory) = &memory {
            memory.share_with(&mut command);
            memory.start_ticks()?;
        }
        Ok((command, memory))
    }

    fn input(&self) -> Result<Stdio> {
        let Some(path) = &self.input else {
            return Ok(Stdio::null());
        };
        let context = || format!("cannot read {}", path.display());
        let is_file = path.metadata().with_context(context)?.is_file();
        ensure!(
            is_file,
            "{} is not a regular file, so it cannot be read once for each run",
            path.display()
        );
        Ok(File::open(path).with_context(context)?.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contenders_take_turns_and_each_goes_first() {
        let order: Vec<_> = turns(1, 3, 3).iter().map(|turn| turn.1).collect();
        assert_eq!(order, [0, 0, 1, 2, 1, 2, 0, 2, 0, 1]);
    }
}
