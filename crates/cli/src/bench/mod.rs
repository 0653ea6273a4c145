//! `mylib bench`: measures locks in loops, in workloads shaped like applications, and in programs.
//!
//! `selection` picks the rows, `plan` decides who runs in each, and `comparison` takes a row through
//! the rounds of [`crate::measure`]. For each run, `runner` starts a program or the C `workloads`.

mod comparison;
mod disturbance;
mod options;
mod plan;
mod plot;
mod programs;
mod records;
mod rows;
mod runner;
mod selection;
mod table;
mod workloads;

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{ExitCode, ExitStatus};

use anyhow::{Context, Result};
use clap::Args as _;

use crate::measure::Progress;
use crate::measure::trial::Stop;
use crate::rows::Format;
use crate::run::signals;
use comparison::Comparison;
use disturbance::CoreTime;
pub use options::Args;
use plan::Plan;
use records::{COLUMNS, FURTHER_COLUMNS};
use runner::Runner;
use workloads::Workloads;

/// Status 1 is for a lock that fails, so every other error has 2.
pub fn run(args: Args) -> ExitCode {
    try_run(args.complete()).unwrap_or_else(|error| {
        let kind = error.downcast_ref().map(io::Error::kind);
        if kind == Some(io::ErrorKind::BrokenPipe) {
            return signals::end_like(ExitStatus::from_raw(libc::SIGPIPE));
        }
        eprintln!("mylib: {error:#}");
        match error.downcast() {
            Ok(Stop::Interrupted(signal)) => signals::end_like(ExitStatus::from_raw(signal)),
            _ => ExitCode::from(2),
        }
    })
}

fn try_run(mut args: Args) -> Result<ExitCode> {
    if args.help {
        Args::augment_args(clap::Command::new("mylib bench"))
            .about(None)
            .print_help()?;
        Workloads::load(args.workloads)?.describe(&mut io::stdout())?;
        return Ok(ExitCode::SUCCESS);
    }
    let workloads = Workloads::load(args.workloads.clone())?;
    let rows = selection::select(&args, &workloads)?;
    let plans = plan::plan(rows, &mut args, &workloads)?;
    if args.list {
        plans
            .iter()
            .try_for_each(|plan| writeln!(io::stdout(), "{plan}"))?;
        return Ok(ExitCode::SUCCESS);
    }

    let mut output = Output::begin(&args, &workloads)?;
    let mut all = Vec::new();
    let measured = measure(&plans, &mut output, &mut all);
    // The rows that have finished are kept, whatever ended the rest.
    let written = output.end(&all);
    measured.and(written)?;
    let failures = all.iter().filter(|it| it.has_failed()).count();
    if failures > 0 {
        eprintln!(
            "mylib: {failures} of {} rows did not finish correctly",
            all.len()
        );
    }
    Ok(ExitCode::from(u8::from(failures > 0)))
}

fn measure<'a>(
    plans: &'a [Plan],
    output: &mut Output,
    all: &mut Vec<Comparison<'a>>,
) -> Result<()> {
    let runner = Runner::new(output.args, output.workloads)?;
    let length = plans.iter().map(Plan::batch_length_us).sum();
    let progress = Progress::new(length, output.args.quiet);
    let cores = &output.workloads.cores;
    for (index, plan) in plans.iter().enumerate() {
        progress.announce(format!("[{}/{}] {}", index + 1, plans.len(), plan.row.name));
        let before = CoreTime::read(cores);
        let comparison = Comparison::measure(plan, &runner, &progress)?;
        progress.bar.suspend(|| {
            before.inspect(|before| before.warn_if_disturbed(cores, &plan.row.name));
            output.add(&comparison)
        })?;
        all.push(comparison);
    }
    Ok(())
}

/// Where the results go. Tables and CSV are written row by row.
struct Output<'a> {
    args: &'a Args,
    workloads: &'a Workloads,
    machine: String,
    /// `None` if `--csv -` has standard output.
    format: Option<Format>,
    csv: Option<Box<dyn Write>>,
}

fn put(out: &mut impl Write, text: &str) -> Result<()> {
    let written = out.write_all(text.as_bytes()).and_then(|()| out.flush());
    written.context("cannot write the results")
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

impl<'a> Output<'a> {
    fn begin(args: &'a Args, workloads: &'a Workloads) -> Result<Self> {
        if let Some(path) = &args.plot {
            // An earlier plot stays until there is a new one.
            File::options()
                .create(true)
                .append(true)
                .open(path)
                .context(cannot_write(path))?;
        }
        let (format, mut csv): (_, Option<Box<dyn Write>>) = match &args.csv {
            Some(path) if path == Path::new("-") => (None, Some(Box::new(io::stdout()))),
            Some(path) => {
                let file = File::create(path).context(cannot_write(path))?;
                (Some(args.format), Some(Box::new(file)))
            }
            None => (Some(args.format), None),
        };
        if let Some(csv) = &mut csv {
            put(csv, &format!("{COLUMNS}\n"))?;
        }
        let machine = mylib_report::machine::describe();
        let heading = match format {
            Some(Format::Table) => table::heading(args, &machine, workloads.core_count()),
            Some(Format::Csv) => format!("{COLUMNS}{FURTHER_COLUMNS}\n"),
            _ => String::new(),
        };
        put(&mut io::stdout(), &heading)?;
        Ok(Self {
            args,
            workloads,
            machine,
            format,
            csv,
        })
    }

    fn add(&mut self, comparison: &Comparison) -> Result<()> {
        if let Some(csv) = &mut self.csv {
            put(csv, &records::csv(comparison, None)?)?;
        }
        let text = match self.format {
            Some(Format::Table) => table::row(comparison, self.args),
            Some(Format::Csv) => records::csv(comparison, Some(&self.machine))?,
            _ => String::new(),
        };
        put(&mut io::stdout(), &text)
    }

    fn end(&self, all: &[Comparison]) -> Result<()> {
        let text = match self.format {
            Some(Format::Table) => table::summary(all, self.args, self.workloads),
            Some(Format::Json) => records::json(all, &self.machine),
            _ => String::new(),
        };
        put(&mut io::stdout(), &text)?;
        if let Some(path) = &self.args.plot {
            let svg = plot::draw(all, &self.machine).context(cannot_write(path))?;
            fs::write(path, svg).context(cannot_write(path))?;
        }
        Ok(())
    }
}
