//! Staying with a command for as long as it runs, and reporting on it.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, ExitStatus};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::findings::Findings;
use super::groups::{Depths, Report};
use super::layout::FRAMES;
use super::memory::Memory;
use super::stacks::Stacks;
use super::{flame, survivors, text};
use crate::run::launch::{cannot_start, seconds};
use crate::run::signals::{self, Relay};

/// The lock call and two callers, since many programs lock through wrappers of their own.
const TEXT_DEPTH: usize = 3;
/// How often to look for findings, and at the processes that are being followed.
const TICK: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("watched").multiple(true))]
pub struct Options {
    /// Name deadlocks, relocks and circles in the order of locks
    #[arg(long, group = "watched")]
    check: bool,
    /// Exit with this status if the command succeeds but --check has found something
    #[arg(long, value_name = "N", requires = "check")]
    check_status: Option<u8>,
    /// Report the most contended locks, who waited and who held them, when the command ends
    #[arg(long, group = "watched")]
    profile: bool,
    /// How many entries the profile's text lists
    #[arg(long, value_name = "N", default_value_t = 10, requires = "profile")]
    top: usize,
    /// How many frames of each call stack to show [default: 3 in text, and otherwise all]
    #[arg(long, value_name = "N", requires = "watched", value_parser = clap::value_parser!(u16).range(1..))]
    depth: Option<u16>,
    /// How to print the profile
    #[arg(long, value_enum, default_value = "text", requires = "profile")]
    format: Format,
    /// Write the report to this file instead of standard error
    #[arg(long, value_name = "FILE", requires = "watched")]
    output: Option<PathBuf>,
    /// Also draw the profile as a flame graph, in this SVG file
    #[arg(long, value_name = "FILE", requires = "profile")]
    flamegraph: Option<PathBuf>,
    /// Also report the profile so far this often. Implies --follow
    #[arg(long, value_name = "SECONDS", requires = "profile", value_parser = seconds)]
    every: Option<Duration>,
    /// Stay until the processes that the command leaves running have ended too, or until Ctrl-C
    #[arg(long, requires = "watched")]
    follow: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    /// One line for each report
    Json,
    /// A line for each call stack, as flame graph tools read them
    Folded,
}

impl Options {
    pub fn is_any(&self) -> bool {
        self.profile || self.check
    }
}

pub fn run(options: &Options, mut command: Command) -> Result<ExitCode> {
    ensure!(
        options.every.is_none() || options.format != Format::Folded,
        "--every cannot repeat --format folded, whose lines would add up; --flamegraph is redrawn each time"
    );
    // Made first, so that a bad path does not cost a long run.
    let output: Box<dyn Write> = match &options.output {
        Some(path) => Box::new(create(path)?),
        None => Box::new(io::stderr()),
    };
    options.flamegraph.as_deref().map(create).transpose()?;
    let memory = Memory::new()?;
    memory.share_with(&mut command);
    if options.check {
        memory.profile().checks.store(true, Relaxed);
        command.env("MYLIB_CHECK", "1");
    }
    let stacks = Stacks::of(memory.profile());
    let mut watcher = Watcher {
        options,
        stacks: &stacks,
        findings: Findings::new(&stacks, options.depth.map_or(TEXT_DEPTH, usize::from)),
        output: BufWriter::new(output),
        last_report: Instant::now(),
        error: None,
    };
    let relay = Relay::new();
    let child = match relay.spawn(&mut command) {
        Ok(child) => child,
        Err(error) => return Ok(cannot_start(command.get_program(), &error)),
    };
    memory.start_ticks()?;
    let status = relay.wait_for(child, watcher.period(), || watcher.tick())?;
    let left = watcher.follow(&memory, &relay);
    // Nobody would hear why a process that is left had been aborted.
    memory.profile().checks.store(false, Relaxed);
    drop(relay);
    Ok(watcher.finish(status, &left))
}

fn create(path: &Path) -> Result<File> {
    File::create(path).with_context(|| format!("cannot write {}", path.display()))
}

struct Watcher<'a> {
    options: &'a Options,
    stacks: &'a Stacks<'a>,
    findings: Findings<'a>,
    output: BufWriter<Box<dyn Write>>,
    last_report: Instant,
    /// The first failure to write. It must not end the command.
    error: Option<anyhow::Error>,
}

impl Watcher<'_> {
    fn period(&self) -> Duration {
        match self.options.every {
            Some(every) => every.min(TICK),
            None if self.options.check => TICK,
            None => Duration::MAX,
        }
    }

    fn tick(&mut self) {
        let findings = self.findings.take_new();
        self.tell(&findings);
        if (self.options.every).is_some_and(|every| self.last_report.elapsed() >= every) {
            self.report(false);
            self.last_report = Instant::now();
        }
    }

    /// Gives the processes that are still running when we stop.
    fn follow(&mut self, memory: &Memory, relay: &Relay) -> Vec<u32> {
        let mut left = survivors::find(memory);
        if left.is_empty() || !(self.options.follow || self.options.every.is_some()) {
            return left;
        }
        let names = survivors::describe(&left);
        say(&format!(
            "the command has left {names} running; following until that ends, or Ctrl-C"
        ));
        while !left.is_empty() && !relay.is_told_to_stop(self.period().min(TICK)) {
            self.tick();
            if !left.iter().all(|&process| survivors::is_running(process)) {
                left = survivors::find(memory);
            }
        }
        left
    }

    fn finish(mut self, status: ExitStatus, left: &[u32]) -> ExitCode {
        if self.options.check {
            let findings = self.findings.take_new();
            self.tell(&format!("{findings}{}\n", self.findings.summary()));
        }
        if self.options.profile {
            self.report(true);
        }
        if !left.is_empty() {
            say(&format!(
                "{} is still running, and the report stops here. For a daemon, use --follow or keep it in the foreground",
                survivors::describe(left)
            ));
        }
        if let Some(error) = &self.error {
            say(&format!("cannot write the report: {error:#}"));
        }
        match self.options.check_status {
            _ if !status.success() => signals::end_like(status),
            _ if self.error.is_some() => ExitCode::FAILURE,
            Some(code) if self.findings.count() != 0 => code.into(),
            _ => ExitCode::SUCCESS,
        }
    }

    /// Findings are text, so they keep out of a profile that is for a program to read.
    fn tell(&mut self, text: &str) {
        let written = match self.options.format {
            Format::Text => {
                (self.output.write_all(text.as_bytes())).and_then(|()| self.output.flush())
            }
            _ => io::stderr().write_all(text.as_bytes()),
        };
        self.error = self.error.take().or(written.err().map(Into::into));
    }

    fn report(&mut self, is_final: bool) {
        let written = self.write_report(is_final);
        self.error = self.error.take().or(written.err());
    }

    fn write_report(&mut self, is_final: bool) -> Result<()> {
        /// A frame may stand for several inlined functions.
        const ALL: usize = 16 * FRAMES;
        let Self {
            options,
            stacks,
            output,
            ..
        } = self;
        let depth_or = |default| options.depth.map_or(default, usize::from);
        let report = |default| {
            let (of_origins, of_sites) = (depth_or(TEXT_DEPTH), depth_or(default));
            Report::new(
                stacks,
                Depths {
                    of_origins,
                    of_sites,
                },
                is_final,
            )
        };
        if let Some(path) = &options.flamegraph {
            let mut file = BufWriter::new(create(path)?);
            flame::draw(&report(ALL), &mut file)?;
            file.flush()?;
        }
        match options.format {
            Format::Text => text::write(&report(TEXT_DEPTH), stacks, options.top, output)?,
            Format::Json => writeln!(output, "{}", serde_json::to_string(&report(ALL))?)?,
            Format::Folded => (flame::fold(&report(ALL)).iter())
                .try_for_each(|line| writeln!(output, "{line}"))?,
        }
        Ok(output.flush()?)
    }
}

/// Unlike `eprintln!`, this survives a closed terminal.
fn say(message: &str) {
    let _ = writeln!(io::stderr(), "mylib: {message}");
}
