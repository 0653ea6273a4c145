//! Staying with a command for as long as it runs, for `--profile` and `--check`.

pub mod collector;
mod memory;
mod roster;
mod socket;
mod stacks;
mod survivors;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, ExitStatus};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};
use mylib_names::plural;

use super::check::{self, Checker};
use super::launch::cannot_start;
use super::preload;
use super::profile::{self, Format, Profiler};
use super::signals::{self, Relay};
pub use memory::Memory;
use roster::Roster;
use socket::Socket;
pub use stacks::Stacks;

/// The lock call and two callers, since many programs lock through wrappers of their own.
pub const TEXT_DEPTH: usize = 3;
/// How often to handle the program's events, and to look at the processes that are being followed.
const PERIOD: Duration = Duration::from_millis(50);
const WHY_UNHEARD: &str =
    "it may be static or setuid, lack the environment, or be unable to load the preload";

#[derive(clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("watched").multiple(true))]
pub struct Options {
    /// Name deadlocks, long waits, and cycles in the order of locks
    #[arg(long, group = "watched")]
    check: bool,
    #[command(flatten)]
    checking: check::Options,
    /// Report the most contended locks, who waited and who held them, when the command ends
    #[arg(long, group = "watched")]
    profile: bool,
    #[command(flatten)]
    profiling: profile::Options,
    /// How many frames of each call stack to show [default: 3 in text, and otherwise all]
    #[arg(long, value_name = "N", requires = "watched", value_parser = clap::value_parser!(u16).range(1..))]
    depth: Option<u16>,
    /// Write the report to this file instead of standard error
    #[arg(long, value_name = "FILE", requires = "watched")]
    output: Option<PathBuf>,
    /// Stay until the processes that the command leaves running have ended too, or until Ctrl-C
    #[arg(long, requires = "watched")]
    follow: bool,
}

impl Options {
    pub fn is_any(&self) -> bool {
        self.profile || self.check
    }
}

pub fn run(options: &Options, mut command: Command) -> Result<ExitCode> {
    let memory = Memory::new(options.profile, options.check)?;
    let stacks = Stacks::of(memory.profile());
    let depth = options.depth.map(usize::from);
    let profiler = || Profiler::new(&options.profiling, depth, &memory, &stacks, &command);
    let checker = || {
        Checker::new(
            &options.checking,
            &memory,
            &stacks,
            depth.unwrap_or(TEXT_DEPTH),
        )
    };
    let mut watcher = Watcher {
        options,
        memory: &memory,
        profiler: options.profile.then(profiler).transpose()?,
        checker: options.check.then(checker).transpose()?,
        roster: Roster::default(),
        // Made first, so that a bad path does not cost a long run.
        output: BufWriter::new(match &options.output {
            Some(path) => Box::new(create(path)?),
            None => Box::new(io::stderr()),
        }),
        unfollowable: preload::add_follower(&mut command).err(),
        error: None,
    };
    memory.share_with(&mut command);
    // A process that needs the socket and finds none is reported like any other that is not heard.
    let socket = memory
        .file()
        .and_then(|file| Socket::open(file, &mut command).ok());
    if options.check {
        command.env("MYLIB_CHECK", "1");
    }
    let relay = Relay::new();
    let child = match relay.spawn(&mut command) {
        Ok(child) => child,
        Err(error) => return Ok(cannot_start(command.get_program(), &error)),
    };
    watcher.roster.expect(child.id(), command.get_program());
    memory.start_ticks()?;
    let _ = socket.map(Socket::serve);
    let status = relay.wait_for(child, watcher.period(), || watcher.tick())?;
    let left = watcher.follow(&relay);
    // The processes that are left must not wait for us to make room for their events.
    memory.profile().header.checks.store(false, Relaxed);
    memory.profile().header.is_heard.store(false, Relaxed);
    drop(relay);
    Ok(watcher.finish(status, &left))
}

pub fn create(path: &Path) -> Result<File> {
    File::create(path).with_context(|| format!("cannot write {}", path.display()))
}

struct Watcher<'a> {
    options: &'a Options,
    memory: &'a Memory,
    profiler: Option<Profiler<'a>>,
    checker: Option<Checker<'a>>,
    roster: Roster,
    output: BufWriter<Box<dyn Write>>,
    /// Why we will not hear of the programs that the command starts, if so.
    unfollowable: Option<anyhow::Error>,
    /// The first failure to write. It must not end the command.
    error: Option<anyhow::Error>,
}

impl Watcher<'_> {
    fn period(&self) -> Duration {
        self.options
            .profiling
            .every
            .map_or(PERIOD, |every| every.min(PERIOD))
    }

    fn handle_events(&mut self, is_last: bool) {
        let events = self
            .memory
            .collector()
            .take_events(self.memory.profile(), is_last);
        for event in &events {
            self.roster.note(event);
            self.profiler.iter_mut().for_each(|it| it.note(event));
            self.checker.iter_mut().for_each(|it| it.note(event));
        }
    }

    fn tick(&mut self) {
        self.handle_events(false);
        for program in self.roster.take_overdue() {
            say(&format!("{program} is not being followed: {WHY_UNHEARD}"));
        }
        if let Some(checker) = &mut self.checker {
            checker.look_for_hangs();
            let text = checker.take_text();
            self.tell(&text);
        }
        if self.profiler.as_ref().is_some_and(Profiler::is_report_due) {
            self.report(false, &[]);
        }
    }

    /// Gives the processes that are still running when we stop.
    fn follow(&mut self, relay: &Relay) -> Vec<u32> {
        let mut left = survivors::find(self.memory);
        if left.is_empty() || !(self.options.follow || self.options.profiling.every.is_some()) {
            return left;
        }
        let names = survivors::describe(&left);
        say(&format!(
            "the command has left {names} running; following until that ends, or Ctrl-C"
        ));
        while !left.is_empty() && !relay.is_told_to_stop(self.period()) {
            self.tick();
            if !left.iter().all(|&process| survivors::is_running(process)) {
                left = survivors::find(self.memory);
            }
        }
        left
    }

    /// What neither tool has been able to see, in sentences.
    fn gaps(&self, left: &[u32]) -> Vec<String> {
        let unheard = self.roster.unheard().into_iter().map(|(program, count)| {
            format!(
                "could not follow {} of {program}: {WHY_UNHEARD}",
                plural(count, "run")
            )
        });
        let tallies = &self.memory.profile().header.tallies;
        let processes = tallies
            .processes
            .load(Relaxed)
            .saturating_sub(u16::MAX.into());
        let losses = [
            (processes, "processes: too many of them"),
            (
                tallies.dropped_threads.load(Relaxed),
                "threads: too many at once, or memory ran out",
            ),
            (
                tallies.dropped_events.load(Relaxed),
                "events: mylib was stopped, or a process died while writing one",
            ),
        ];
        let losses = losses.into_iter().filter(|&(count, _)| count != 0);
        let unfollowable = self.unfollowable.iter();
        let running = (!left.is_empty()).then(|| {
            format!(
                "{} is still running, and the report stops here. For a daemon, use --follow or keep it in the foreground",
                survivors::describe(left)
            )
        });
        unheard
            .chain(losses.map(|(count, what)| format!("dropped {count} {what}")))
            .chain(
                unfollowable
                    .map(|error| format!("programs may have been started unseen: {error:#}")),
            )
            .chain(running)
            .collect()
    }

    fn finish(mut self, status: ExitStatus, left: &[u32]) -> ExitCode {
        self.handle_events(true);
        let gaps = self.gaps(left);
        let mut is_clear = true;
        if let Some(mut checker) = self.checker.take() {
            let gaps = [gaps.clone(), checker.gaps()].concat();
            self.tell(&(checker.take_text() + &checker.summary(&gaps)));
            is_clear = gaps.is_empty() && checker.count() == 0;
        }
        self.report(true, &gaps);
        // They are not to be missed for being in a file, or left out of its format.
        let is_elsewhere = self.options.output.is_some()
            || self.options.profiling.format == Format::Folded && !self.options.check;
        gaps.iter()
            .filter(|_| is_elsewhere)
            .for_each(|gap| say(gap));
        if let Some(error) = &self.error {
            say(&format!("cannot write the report: {error:#}"));
        }
        match self.options.checking.check_status {
            _ if !status.success() => signals::end_like(status),
            _ if self.error.is_some() => ExitCode::FAILURE,
            Some(code) if !is_clear => code.into(),
            _ => ExitCode::SUCCESS,
        }
    }

    /// Findings are text, so they keep out of a profile that is for a program to read.
    fn tell(&mut self, text: &str) {
        let written = match self.options.profiling.format {
            Format::Text => {
                (self.output.write_all(text.as_bytes())).and_then(|()| self.output.flush())
            }
            _ => io::stderr().write_all(text.as_bytes()),
        };
        self.error = self.error.take().or(written.err().map(Into::into));
    }

    fn report(&mut self, is_final: bool, gaps: &[String]) {
        if let Some(profiler) = &mut self.profiler {
            let written = profiler.report(is_final, gaps, &mut self.output);
            self.error = self.error.take().or(written.err());
        }
    }
}

/// Unlike `eprintln!`, this survives a closed terminal.
fn say(message: &str) {
    let _ = writeln!(io::stderr(), "mylib: {message}");
}
