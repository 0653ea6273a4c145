//! `mylib compare`: times a command on glibc and on each algorithm.

mod metric;
mod output;

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::measure::contender::Contender;
use crate::measure::trial::{self, Finished, Stop};
use crate::measure::{self, Progress, take_turns};
use crate::rows::Format;
use crate::run::binary;
use crate::run::launch::{cannot_start, seconds};
use crate::run::preload::Others;
use crate::run::signals::{self, Held};
use metric::{Better, Metric};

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

/// In seconds.
struct Times {
    wall: f64,
    cpu: f64,
    /// What `--metric` found, in the command's own unit.
    figure: Option<f64>,
}

type Series = measure::Series<Contender, Times>;

pub fn run(args: Args) -> Result<ExitCode> {
    let mut all: Vec<Series> = Vec::new();
    for contender in [Contender::glibc()].iter().chain(&args.with) {
        if all.iter().all(|series| series.contender != *contender) {
            // A missing preload or input should not come to light after a long run.
            contender.prepare(&mut args.command()?, args.others, None)?;
            all.push(Series::new(contender.clone()));
        }
    }
    binary::explain_baseline(&args.command[0])?;
    binary::warn_if_out_of_reach(&args.command[0]);
    let stop = run_rounds(&args, &mut all).err();
    let stop = stop.map(anyhow::Error::downcast::<Stop>).transpose()?;
    if let Some(Stop::CannotStart(error)) = &stop {
        return Ok(cannot_start(&args.command[0], error));
    }
    match output::write(&args, &all, &mut io::stdout().lock()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        written => written.context("cannot write the results")?,
    }
    for series in &all {
        if let Some(failure) = &series.failure {
            failure.explain(&series.contender.name);
        }
    }
    Ok(match stop {
        Some(stop @ Stop::Interrupted(signal)) => {
            eprintln!("mylib: {stop}");
            signals::end_like(ExitStatus::from_raw(signal))
        }
        _ if all.iter().any(|series| series.failure.is_some()) => ExitCode::FAILURE,
        _ => ExitCode::SUCCESS,
    })
}

/// If the command fails on glibc there is nothing to compare with, so the rounds end.
fn run_rounds(args: &Args, all: &mut [Series]) -> Result<()> {
    let held = Held::new(signals::STOPS);
    let (warmup, runs) = (usize::from(args.warmup), usize::from(args.runs));
    let progress = Progress::new((warmup + runs * all.len()) as u64, args.quiet);
    let read = |run: Finished| {
        let figure = args.metric.as_ref().map(|metric| metric.read(&run));
        Ok(Times {
            wall: run.wall,
            cpu: run.cpu,
            figure: figure.transpose()?,
        })
    };
    let run = |label, contender: &Contender| {
        progress.announce(label);
        let mut command = args.command()?;
        let _profile = contender.prepare(&mut command, args.others, None)?;
        let outcome = trial::run(command, args.timeout, args.metric.is_some(), &held, read);
        progress.bar.inc(1);
        outcome
    };
    let warmed = take_turns(&mut all[..1], 0..warmup, true, |_, glibc| {
        run("warming up".into(), glibc)
    });
    all[0].runs.clear();
    warmed?;
    take_turns(all, 0..runs, true, |round, contender| {
        let label = format!("run {} of {runs}: {}", round + 1, contender.name);
        run(label, contender)
    })
}

impl Args {
    fn command(&self) -> Result<Command> {
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).stdin(self.input()?);
        Ok(command)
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
