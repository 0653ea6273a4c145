//! `mylib run --profile`: who waited for which locks, and for how long.

mod flame;
mod groups;
mod locks;
mod tally;
mod text;
mod trace;

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mylib_records::event::Event;
use mylib_records::layout::FRAMES;

use super::launch::seconds;
use super::watch::{Memory, Stacks, TEXT_DEPTH, create};
use groups::{Depths, Report};
use tally::Tally;
use trace::Trace;

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// How many entries the profile's text lists
    #[arg(long, value_name = "N", default_value_t = 10, requires = "profile")]
    top: usize,
    /// How to print the profile
    #[arg(long, value_enum, default_value = "text", requires = "profile")]
    pub format: Format,
    /// Also draw the profile as a flame graph, in this SVG file
    #[arg(long, value_name = "FILE", requires = "profile")]
    flamegraph: Option<PathBuf>,
    /// Also write the waits and contended holds to this file, as a timeline that Perfetto opens
    #[arg(long, value_name = "FILE", requires = "profile")]
    trace: Option<PathBuf>,
    /// Also report this often, on the interval and on the total so far. Implies --follow
    #[arg(long, value_name = "SECONDS", requires = "profile", value_parser = seconds)]
    pub every: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Text,
    /// One line for each report
    Json,
    /// A line for each call stack, as flame graph tools read them
    Folded,
}

pub struct Profiler<'a> {
    options: &'a Options,
    depth: Option<usize>,
    memory: &'a Memory,
    stacks: &'a Stacks<'a>,
    /// Whose locks the program runs on.
    measured: String,
    start: Instant,
    /// As of the last report.
    tally: Tally,
    trace: Option<Trace>,
}

impl<'a> Profiler<'a> {
    pub fn new(
        options: &'a Options,
        depth: Option<usize>,
        memory: &'a Memory,
        stacks: &'a Stacks,
        command: &Command,
    ) -> Result<Self> {
        ensure!(
            options.every.is_none() || options.format != Format::Folded,
            "--every cannot repeat --format folded, whose lines would add up; --flamegraph is redrawn each time"
        );
        // Made first, so that a bad path does not cost a long run.
        for path in [&options.flamegraph, &options.trace].into_iter().flatten() {
            create(path)?;
        }
        Ok(Self {
            options,
            depth,
            memory,
            stacks,
            measured: whose_locks(command),
            start: Instant::now(),
            tally: Tally::default(),
            trace: options.trace.as_ref().map(|_| Trace::new(memory.profile())),
        })
    }

    pub fn note(&mut self, event: &Event) {
        if let Some(trace) = &mut self.trace {
            trace.note(self.memory.profile(), event);
        }
    }

    pub fn is_report_due(&self) -> bool {
        (self.options.every).is_some_and(|every| self.start.elapsed() >= self.tally.elapsed + every)
    }

    /// `gaps` says what has not been seen.
    pub fn report(&mut self, is_final: bool, gaps: &[String], out: &mut dyn Write) -> Result<()> {
        /// A frame may stand for several inlined functions.
        const ALL: usize = 16 * FRAMES;
        let total = Tally::read(self.memory, self.start.elapsed(), &self.tally);
        let interval = (!is_final).then(|| total.since(&self.tally));
        self.tally = total;
        let Self {
            options, stacks, ..
        } = *self;
        let report = |default| {
            let depths = Depths {
                of_origins: self.depth.unwrap_or(TEXT_DEPTH),
                of_sites: self.depth.unwrap_or(default),
            };
            let of = |tally| Report::new(stacks, tally, depths, is_final, &self.measured);
            Report {
                interval: interval.as_ref().map(|tally| Box::new(of(tally))),
                gaps: gaps.to_vec(),
                ..of(&self.tally)
            }
        };
        if let Some(path) = &options.flamegraph {
            let mut file = BufWriter::new(create(path)?);
            flame::draw(&report(ALL), &mut file)?;
            file.flush()?;
        }
        match options.format {
            Format::Text => text::write(&report(TEXT_DEPTH), &stacks.listing, options.top, out)?,
            Format::Json => writeln!(out, "{}", serde_json::to_string(&report(ALL))?)?,
            Format::Folded => {
                (flame::fold(&report(ALL)).iter()).try_for_each(|line| writeln!(out, "{line}"))?
            }
        }
        out.flush()?;
        if let (Some(trace), Some(path)) = (self.trace.take_if(|_| is_final), &options.trace) {
            let mut file = BufWriter::new(create(path)?);
            trace.write(stacks, self.depth.unwrap_or(TEXT_DEPTH), &mut file)?;
            file.flush()?;
        }
        Ok(())
    }
}

fn whose_locks(command: &Command) -> String {
    let setting = |name: &str| {
        let value = command
            .get_envs()
            .find(|(key, _)| *key == name)
            .and_then(|(_, value)| value);
        mylib_names::printable(&value.unwrap_or_default().to_string_lossy())
    };
    let mutex = match setting("MYLIB_MUTEX").as_str() {
        "glibc" => "glibc's mutex".into(),
        path if path.contains('/') => format!("the mutex of {path}"),
        name => format!("mylib's {name} mutex"),
    };
    format!("{mutex} and {}'s rwlock", setting("MYLIB_RWLOCK"))
}
