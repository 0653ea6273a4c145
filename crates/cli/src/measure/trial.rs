//! One timed run.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::run::signals::Held;

/// How much is kept of a failed run's standard error.
const LAST_BYTES: u64 = 2000;
/// How much of the end of each stream is searched for a figure.
const SEARCHED_BYTES: u64 = 16 << 20;

/// A run that ended with success.
pub struct Finished<'a> {
    /// In seconds.
    pub wall: f64,
    /// User and system, with that of the children that the command waited for.
    pub cpu: f64,
    streams: &'a [File],
}

impl Finished<'_> {
    /// The end of its standard output, if that was kept, and then of its standard error.
    pub fn printed(&self) -> impl Iterator<Item = Result<String>> {
        self.streams.iter().map(|file| tail(file, SEARCHED_BYTES))
    }
}

pub struct Failure {
    pub reason: String,
    /// `None` if the time ran out.
    pub status: Option<ExitStatus>,
    pub last_words: String,
}

impl Failure {
    /// Says on standard error why the run failed, and what it last printed.
    pub fn explain(&self, contender: &str) {
        eprintln!("mylib: a run on {contender} failed: {}", self.reason);
        for line in self.last_words.lines() {
            eprintln!("  {line}");
        }
    }
}

pub type Outcome<R> = Result<R, Failure>;

/// The errors that end the rounds early, but leave the finished runs good.
#[derive(Debug)]
pub enum Stop {
    Interrupted(libc::c_int),
    CannotStart(io::Error),
}

impl fmt::Display for Stop {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Interrupted(_) => {
                write!(out, "interrupted; these are the runs that had finished")
            }
            Self::CannotStart(error) => write!(out, "cannot start a run: {error}"),
        }
    }
}

impl std::error::Error for Stop {}

/// Runs the command, and has `read` take its figures. An error from `read` fails the run.
pub fn run<R>(
    mut command: Command,
    limit: Duration,
    keeps_output: bool,
    held: &Held,
    read: impl FnOnce(Finished) -> Result<R>,
) -> Result<Outcome<R>> {
    let mut streams = Vec::new();
    let mut keep = || -> Result<Stdio> {
        let file = tempfile::tempfile().context("cannot make a file for the command's output")?;
        streams.push(file.try_clone()?);
        Ok(file.into())
    };
    // In a group of its own, so that the time limit also ends the command's children.
    command
        .stdout(if keeps_output { keep()? } else { Stdio::null() })
        .stderr(keep()?)
        .process_group(0);
    let streams = &streams;
    let start = Instant::now();
    let child = held.spawn(&mut command).map_err(Stop::CannotStart)?.id() as libc::pid_t;
    let (reason, status) = loop {
        if let Some((status, cpu)) = reap(child, libc::WNOHANG) {
            let wall = start.elapsed().as_secs_f64();
            if !status.success() {
                break (status.to_string(), Some(status));
            }
            match read(Finished { wall, cpu, streams }) {
                Ok(result) => return Ok(Ok(result)),
                Err(error) => break (format!("{error:#}"), Some(status)),
            }
        }
        let Some(left) = limit.checked_sub(start.elapsed()) else {
            kill_group(child);
            break (format!("timed out after {limit:?}"), None);
        };
        if let Some(signal) = held
            .next(left)
            .filter(|signal| signal.si_signo != libc::SIGCHLD)
        {
            kill_group(child);
            return Err(Stop::Interrupted(signal.si_signo).into());
        }
    };
    let last_words = streams.iter().map(|stream| tail(stream, LAST_BYTES));
    Ok(Err(Failure {
        reason,
        status,
        last_words: last_words.collect::<Result<_>>()?,
    }))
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
