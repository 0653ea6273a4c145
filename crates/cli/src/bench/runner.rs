//! One run of one lock in one row.

use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::options::Args;
use super::plan::{Entrant, Plan};
use super::programs;
use super::workloads::{Kind, Workloads};
use crate::measure::contender::Contender;
use crate::measure::trial::{self, Failure, Finished, Outcome, Stop};
use crate::run::preload::name_of;
use crate::run::signals::{self, Held};

const TIMEOUT_MS: u32 = 5000;
const FIXED_WORK_TIMEOUT_MS: u32 = 120_000;
/// A fixed count of episodes has no length to go by, so each thread is allowed 100 µs for each.
const THREAD_EPISODES_PER_MS: u64 = 10;

/// A run's figures, in the order in which the workloads print them, at the indices below. The first
/// four are the costs that a ratio compares. Times are in nanoseconds.
pub type Sample = [Option<f64>; 6];
pub const TIME: usize = 0;
pub const CPU: usize = 1;
pub const MEDIAN: usize = 2;
pub const P99: usize = 3;
pub const SLOWEST_SHARE: usize = 4;
pub const LONGEST_WAIT: usize = 5;

pub struct Runner<'a> {
    pub args: &'a Args,
    pub workloads: &'a Workloads,
    /// Where programs run.
    folder: TempDir,
    held: Held,
}

/// A process that keeps a core busy for as long as this lives.
struct Neighbour(Child);

impl Drop for Neighbour {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl<'a> Runner<'a> {
    pub fn new(args: &'a Args, workloads: &'a Workloads) -> Result<Self> {
        let held = Held::new(signals::STOPS);
        // A checkout's programs write to the disk that it is on.
        let folder = match args.workloads.as_deref().and_then(Path::parent) {
            Some(build) => tempfile::tempdir_in(build).or_else(|_| tempfile::tempdir()),
            None => tempfile::tempdir(),
        };
        let folder = folder.context("cannot make a folder to run programs in")?;
        Ok(Self {
            args,
            workloads,
            folder,
            held,
        })
    }

    /// Fails unless the entrant's preload, if it has one, really takes glibc's place.
    pub fn check_preload(&self, entrant: &Entrant) -> Result<Outcome<()>> {
        if entrant.preload.is_none() {
            return Ok(Ok(()));
        }
        let mut command = self.workloads.command();
        command.arg("check-preload");
        self.start(
            command,
            entrant,
            FIXED_WORK_TIMEOUT_MS.into(),
            false,
            |_| Ok(()),
        )
    }

    pub fn run(&self, plan: &Plan, entrant: &Entrant) -> Result<Outcome<Sample>> {
        let (row, lock) = (&plan.row, entrant.lock);
        let usual = if lock.has_fixed_work {
            FIXED_WORK_TIMEOUT_MS
        } else {
            TIMEOUT_MS
        };
        let limit_ms = 2 * u64::from(plan.run_ms)
            + u64::from(row.episodes) * u64::from(row.threads) / THREAD_EPISODES_PER_MS
            + u64::from(self.args.timeout.unwrap_or(usual));
        if row.kind >= Kind::Example {
            let command = programs::command(row, lock, self.folder.path())?;
            let timer = programs::timer(row, lock);
            let read = |run: Finished| read_program(&run, timer);
            return self.start(command, entrant, limit_ms, timer.is_some(), read);
        }

        let start_neighbour = |core: u32| {
            let mut command = self.workloads.command();
            let child = self.held.spawn(command.args(["spin", &core.to_string()]));
            child.map(Neighbour).map_err(Stop::CannotStart)
        };
        let _neighbours = (0..row.neighbours)
            .map(start_neighbour)
            .collect::<Result<Vec<_>, _>>()?;
        let mut command = self.workloads.command();
        command
            .args(row.one_core.then_some("one-core"))
            .args(["run", &lock.library, &lock.family])
            .args([plan.run_ms, row.threads].map(|it| it.to_string()))
            .arg(row.writes.to_string())
            .args([row.inside, row.outside, row.locks, row.episodes].map(|it| it.to_string()))
            .args([row.a, row.b].map(|it| it.to_string()));
        self.start(command, entrant, limit_ms, true, read_workload)
    }

    fn start<R>(
        &self,
        mut command: Command,
        entrant: &Entrant,
        limit_ms: u64,
        keeps_output: bool,
        read: impl FnOnce(Finished) -> Result<R>,
    ) -> Result<Outcome<R>> {
        let Args {
            others, preload, ..
        } = self.args;
        // The library's own API has a way to wait, too.
        command.envs(others.wait.map(|wait| ("MYLIB_WAIT", name_of(&wait))));
        command.stdin(Stdio::null());
        let contender = entrant.preload.clone().unwrap_or_else(Contender::glibc);
        let limit = Duration::from_millis(limit_ms);
        match contender.prepare(&mut command, *others, preload.as_deref()) {
            Ok(_profile) => trial::run(command, limit, keeps_output, &self.held, read),
            Err(error) => Ok(Err(Failure {
                reason: format!("{error:#}"),
                status: Some(ExitStatus::default()),
                last_words: String::new(),
            })),
        }
    }
}

/// The figures are on the last line, since a plug-in may print too.
fn read_workload(run: Finished) -> Result<Sample> {
    let output = run.printed().next().transpose()?.unwrap_or_default();
    let figures = |line: &str| {
        let figures = line.split(' ').map(|word| word.parse::<f64>().ok());
        <[f64; 6]>::try_from(figures.collect::<Option<Vec<_>>>()?).ok()
    };
    let figures = output
        .lines()
        .rev()
        .find_map(figures)
        .context("it printed no figures")?;
    Ok(figures.map(|figure| figure.is_finite().then_some(figure)))
}

fn read_program(run: &Finished, timer: Option<&str>) -> Result<Sample> {
    let mut seconds = run.wall;
    if let Some(timer) = timer {
        let report = run.printed().next().transpose()?.unwrap_or_default();
        let value = report
            .split_whitespace()
            .skip_while(|word| *word != timer)
            .nth(1);
        let value = value.and_then(|it| it.parse().ok()).filter(|it| *it > 0.0);
        seconds = value.with_context(|| format!("its report has no {timer}"))?;
    }
    Ok([
        Some(seconds * 1e9),
        Some(run.cpu * 1e9),
        None,
        None,
        None,
        None,
    ])
}
