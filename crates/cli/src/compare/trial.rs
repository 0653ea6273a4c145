//! One timed run.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::Stop;
use super::metric::Metric;
use crate::run::signals::Held;

/// How much is kept of a failed run's standard error.
const LAST_BYTES: u64 = 2000;
/// How much of the end of each stream is searched for a figure.
const SEARCHED_BYTES: u64 = 16 << 20;

/// In seconds.
#[derive(Clone, Copy)]
pub struct Times {
    pub wall: f64,
    /// User and system, with that of the children that the command waited for.
    pub cpu: f64,
    /// What `--metric` found, in the command's own unit.
    pub figure: Option<f64>,
}

pub struct Failure {
    pub reason: String,
    pub last_words: String,
}

pub enum Outcome {
    Finished(Times),
    Failed(Failure),
    Stopped(Stop),
}

pub fn run(
    mut command: Command,
    limit: Duration,
    metric: Option<&Metric>,
    held: &Held,
) -> Result<Outcome> {
    let errors = tempfile::tempfile().context("cannot make a file for the command's errors")?;
    let output = metric
        .map(|_| tempfile::tempfile())
        .transpose()
        .context("cannot make a file for the command's output")?;
    // In a group of its own, so that the time limit also ends the command's children.
    command
        .stdout(match &output {
            Some(file) => file.try_clone()?.into(),
            None => Stdio::null(),
        })
        .stderr(errors.try_clone()?)
        .process_group(0);
    let start = Instant::now();
    let child = match held.spawn(&mut command) {
        Ok(child) => child.id() as libc::pid_t,
        Err(error) => return Ok(Outcome::Stopped(Stop::CannotStart(error))),
    };
    let reason = loop {
        if let Some((status, cpu)) = reap(child, libc::WNOHANG) {
            let wall = start.elapsed().as_secs_f64();
            if !status.success() {
                break status.to_string();
            }
            let search = |(metric, output)| find_figure(metric, [output, &errors]);
            match metric.zip(output.as_ref()).map(search).transpose() {
                Ok(figure) => return Ok(Outcome::Finished(Times { wall, cpu, figure })),
                Err(error) => break format!("{error:#}"),
            }
        }
        let Some(left) = limit.checked_sub(start.elapsed()) else {
            kill_group(child);
            break format!("timed out after {limit:?}");
        };
        if let Some(signal) = held
            .next(left)
            .filter(|signal| signal.si_signo != libc::SIGCHLD)
        {
            kill_group(child);
            return Ok(Outcome::Stopped(Stop::Interrupted(signal.si_signo)));
        }
    };
    let streams = output.iter().chain([&errors]);
    let last_words = streams
        .map(|stream| tail(stream, LAST_BYTES))
        .collect::<Result<_>>()?;
    Ok(Outcome::Failed(Failure { reason, last_words }))
}

fn find_figure(metric: &Metric, streams: [&File; 2]) -> Result<f64> {
    for stream in streams {
        if let Some(figure) = metric.find(&tail(stream, SEARCHED_BYTES)?) {
            return figure;
        }
    }
    bail!("--metric matches nothing in the output")
}

/// The child's status and CPU time, if it has ended.
fn reap(child: libc::pid_t, flags: libc::c_int) -> Option<(ExitStatus, f64)> {
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    let mut status = 0;
    // SAFETY: zeros are a valid `rusage`, and the pointers come from references.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        (libc::wait4(child, &mut status, flags, &mut usage) == child).then_some(usage)?
    };
    Some((
        ExitStatus::from_raw(status),
        seconds(usage.ru_utime) + seconds(usage.ru_stime),
    ))
}

fn kill_group(child: libc::pid_t) {
    // SAFETY: the child has not been reaped, so both ids are still its own. It may have moved to
    // another group.
    unsafe {
        libc::killpg(child, libc::SIGKILL);
        libc::kill(child, libc::SIGKILL);
    }
    reap(child, 0);
}

fn tail(mut file: &File, length: u64) -> Result<String> {
    let mut bytes = Vec::new();
    let start = file.metadata()?.len().saturating_sub(length);
    file.seek(SeekFrom::Start(start))
        .and_then(|_| file.take(length).read_to_end(&mut bytes))
        .context("cannot read what the command printed")?;
    Ok(String::from_utf8_lossy(&bytes).into())
}
