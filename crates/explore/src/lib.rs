//! `mylib explore`: finds the schedule that breaks a program, shows it, and replays it.
//!
//! The scheduler itself is preloaded into the program, and is in `crates/explore-runtime`. This
//! side plans each run ([`survey`]), has a fork [`server`] on each core make them ([`search`]),
//! simplifies a failure ([`shrink`]) and tells it ([`story`], [`report`]).

#[path = "../../explore-runtime/src/board.rs"]
mod board;
mod debugger;
mod input;
mod interrupt;
mod lock;
mod report;
mod search;
mod server;
mod shrink;
mod story;
mod survey;
mod token;

use std::ffi::OsString;
use std::io::{self, Write};
use std::num::{NonZeroU16, NonZeroU64};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use mylib_names::plural;

use input::Input;
use report::Report;
use search::{Budget, Failure, Findings, Options};
pub use server::Preload;
use server::{Outcome, Program, Server};
use story::Story;
use token::Schedule;

const REPLAY_LIMIT: Duration = Duration::from_secs(30);
/// Linux takes no longer argument.
const LONGEST_TOKEN: usize = 128 << 10;

#[derive(clap::Args)]
#[command(after_help = "\
The program is run thousands of times, several at once, so its side effects are repeated: whatever it \
writes, sends or deletes. Each run gets the same standard input.

Threads switch at pthread, C11, semaphore and mylib_* calls, and at sleeps and yields. In a program built \
with `mylib cc --mylib-explore` they also switch at atomics and shared memory. Memory is sequentially \
consistent, and time is simulated.

The status is 1 if a failure was found, 0 if none was, and 2 if the program could not be explored.")]
pub struct Args {
    /// Search for this long
    #[arg(long, value_name = "S", default_value = "10", value_parser = parse_seconds)]
    seconds: Duration,
    /// Try this many schedules instead
    #[arg(long, value_name = "N", conflicts_with = "seconds")]
    schedules: Option<NonZeroU64>,
    /// The same seed tries the same schedules [default: a random one]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// Let condition waits wake spuriously, as POSIX allows
    #[arg(long, alias = "spurious-wakeups")]
    spurious: bool,
    /// Let no sleep or time-out end early because other threads are slow
    #[arg(long)]
    patient: bool,
    /// How many runs to make at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroU16>,
    /// The form of the report
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// Run one schedule from a report. To debug it, give `gdb --args ./program` as the command
    #[arg(long, value_name = "TOKEN", conflicts_with_all = ["seconds", "schedules", "seed"])]
    replay: Option<Schedule>,
    /// Check a lock that is written to <mylib/plugin.h>, in the place of a program
    #[arg(long, value_name = "SOURCE", conflicts_with = "command")]
    lock: Option<PathBuf>,
    /// The program and its arguments
    #[arg(required_unless_present = "lock", trailing_var_arg = true)]
    command: Vec<OsString>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|&it| it > 0.0 && it <= 1e8);
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("expected a number of seconds above 0")
}

pub fn run(args: Args, preload: Preload) -> ExitCode {
    let result = make_report(&args, preload).and_then(|report| {
        let text = match args.format {
            Format::Text => report.to_string(),
            Format::Json => serde_json::to_string_pretty(&report)? + "\n",
        };
        match io::stdout().write_all(text.as_bytes()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(report.failure.is_some().into()),
        }
    });
    interrupt::obey();
    ExitCode::from(result.unwrap_or_else(|error| {
        eprintln!("mylib: {error:#}");
        2
    }))
}

fn make_report(args: &Args, preload: Preload) -> Result<Report> {
    let is_debugged = args.replay.is_some() && debugger::is_wanted(&args.command);
    if !is_debugged {
        interrupt::catch();
    }
    let folder = args
        .lock
        .as_ref()
        .map(|_| tempfile::tempdir())
        .transpose()?;
    let words = match args.lock.as_ref().zip(folder.as_ref()) {
        Some((source, folder)) => vec![lock::build(source, folder.path())?.into()],
        None => args.command.clone(),
    };
    let mut program = Program {
        words,
        preload,
        input: Input::capture(!is_debugged && args.lock.is_none())?,
        cpus: server::own_cpus(),
        is_short: args.lock.is_some(),
    };
    if let Some(schedule) = args.replay.as_ref().filter(|_| is_debugged) {
        debugger::replay(&program, schedule)?;
    }
    let jobs = std::thread::available_parallelism().map_or(1, usize::from);
    let options = Options {
        budget: args
            .schedules
            .map_or(Budget::Time(args.seconds), |it| Budget::Schedules(it.get())),
        seed: args.seed.unwrap_or_else(random_seed),
        jobs: args.jobs.map_or(jobs, |it| it.get().into()),
        is_patient: args.patient,
        wakes_spuriously: args.spurious,
        traces: false,
    };
    program.settle_input(args.seconds)?;
    let start = Instant::now();
    let mut report = match &args.replay {
        Some(schedule) => replay(&program, schedule)?,
        None => explore(&program, options)?,
    };
    report.seconds = start.elapsed().as_secs_f64();
    if args.lock.is_some() {
        lock::name_the_promise(&mut report);
    }
    report.summary = summarise(&report);
    report.replay_command = report
        .replay
        .as_ref()
        .map(|token| replay_command(args, token));
    Ok(report)
}

fn random_seed() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(0) % 1_000_000
}

fn summarise(report: &Report) -> String {
    let (count, seconds) = (report.schedules, report.seconds);
    match (&report.failure, report.seed) {
        (Some(failure), Some(seed)) => format!(
            "Found {} on schedule {count} of seed {seed}.",
            failure.description
        ),
        (Some(failure), None) => format!("The replay ends in {}.", failure.description),
        (None, Some(seed)) => format!(
            "No failure in {} ({seconds:.1} s, seed {seed}). This is no proof: one that was not tried may fail.",
            plural(count, "schedule")
        ),
        (None, None) if report.cut_off > 0 => {
            "The replay did not fail, and was cut off before its end.".into()
        }
        (None, None) => "The replay did not fail.".into(),
    }
}

fn replay_command(args: &Args, token: &str) -> String {
    let rest = match &args.lock {
        Some(source) => vec!["--lock".into(), source.into()],
        None => [&["--".into()], &args.command[..]].concat(),
    };
    let quote = |word: &OsString| {
        let word = word.to_string_lossy();
        shlex::try_quote(&word).map_or_else(|_| word.to_string(), String::from)
    };
    let rest: Vec<_> = rest.iter().map(quote).collect();
    format!("mylib explore --replay {token} {}", rest.join(" "))
}

fn replay(program: &Program, schedule: &Schedule) -> Result<Report> {
    server::pin(program.cpu_numbers().first().copied());
    let mut server = Server::start(program)?;
    let outcome = shrink::replay(&mut server, schedule, REPLAY_LIMIT, 0)?;
    ensure!(
        outcome.is_failure() || server.summary().has_diverged == 0,
        "{} did not follow the token's schedule, and did not fail; the token is for another build, other arguments or other input",
        program.name()
    );
    let mut report = Report {
        schedules: 1,
        cut_off: (outcome == Outcome::CutOff).into(),
        replay: outcome.is_failure().then(|| schedule.to_string()),
        ..Report::default()
    };
    report.tell(
        outcome,
        Story::of(&mut server, outcome, outcome.is_failure()),
    );
    Ok(report)
}

fn explore(program: &Program, mut options: Options) -> Result<Report> {
    let mut report = Report {
        seed: Some(options.seed),
        ..Report::default()
    };
    let mut findings = search::search(program, options)?;
    let mut unrepeatable = None;
    while let Some(failure) = findings.failure.take() {
        report.schedules = failure.index + 1;
        refuse_if_changed(program, &findings)?;
        if let Some((token, story)) = make_repeatable(program, &failure, findings.limit)? {
            report.tell(failure.outcome, story);
            match token.len() < LONGEST_TOKEN {
                true => report.replay = Some(token),
                false => report
                    .notes
                    .push("The schedule is too long for a token.".into()),
            }
            return Ok(report);
        }
        // Copies of a sound program may trip over each other's files, so it now runs alone.
        unrepeatable = failure.was_alone.then_some(failure);
        if options.traces {
            break;
        }
        (options.jobs, options.traces) = (1, true);
        findings = search::search(program, options)?;
    }
    if let Some(failure) = unrepeatable {
        report.tell(failure.outcome, failure.story);
        report.notes.push(
            "There is no token, because the program is not repeatable: it did not fail each time under this schedule. \
             Look for a clock, random numbers, process ids, files or other processes."
                .into(),
        );
        return Ok(report);
    }
    (report.schedules, report.cut_off) = (findings.schedules, findings.cut_off);
    report.notes = caveats(program, &findings)?;
    if options.traces {
        report.notes.push(
            "A run did fail while others ran beside it, but not when it was replayed, and none failed alone. \
             If runs share a file or a port, use --jobs 1. If not, the program is not repeatable."
                .into(),
        );
    }
    Ok(report)
}

/// A token for the failure, as simple as can be found, and its story.
fn make_repeatable(
    program: &Program,
    failure: &Failure,
    limit: Duration,
) -> Result<Option<(String, Story)>> {
    let shrunk = shrink::shrink(program, &failure.schedule, failure.outcome, limit)?;
    for schedule in [&shrunk, &failure.schedule] {
        if let Some(story) = shrink::confirm(program, schedule, failure.outcome, limit)? {
            return Ok(Some((schedule.to_string(), story)));
        }
    }
    Ok(None)
}

/// A failure that comes from what earlier runs left behind says nothing about schedules.
fn refuse_if_changed(program: &Program, findings: &Findings) -> Result<()> {
    const TRIES: usize = 20;
    let Some(plan) = findings.first_pass else {
        return Ok(());
    };
    let mut server = Server::start(program)?;
    for _ in 0..TRIES {
        if !server.run(plan, &[])?.is_failure() {
            return Ok(());
        }
    }
    bail!(
        "{} is not repeatable: it now fails under the schedule that it passed at first, so one run must leave something behind for the next\n{}",
        program.name(),
        server.output().trim_end()
    )
}

/// What a search without a failure could not see.
fn caveats(program: &Program, findings: &Findings) -> Result<Vec<String>> {
    let name = program.name();
    let has_threads = findings.most_threads > 1;
    ensure!(
        has_threads || !findings.has_threads_elsewhere,
        "cannot explore {name}, as its threads are in another process; name that program itself, or start it with `exec`"
    );
    ensure!(
        findings.too_large < findings.schedules,
        "cannot explore {name}, as it starts more than {} threads",
        board::MAX_THREADS - 1
    );
    let advice = match findings.first_pass {
        Some(_) => {
            "As the first one did end, look for a loop that counts or reads a clock while it waits in vain."
        }
        None => "If the program is only slow, give it more --seconds.",
    };
    let cut_off = format!(
        "{} of them did not end, and so were cut off. {advice}",
        findings.cut_off + findings.too_large
    );
    let notes = [
        (findings.cut_off + findings.too_large > 0, cut_off.as_str()),
        (
            !has_threads,
            "The program started no thread, so there was nothing to choose.",
        ),
        (
            findings.has_threads_elsewhere,
            "The threads of its child processes were not explored.",
        ),
        (
            findings.has_accesses,
            "Memory was sequentially consistent, so a missing fence or a weak ordering would not show.",
        ),
        (
            has_threads && !findings.has_accesses,
            "Threads switched only at calls. To switch at memory accesses too, build with `mylib cc --mylib-explore`.",
        ),
    ];
    Ok(notes
        .iter()
        .filter(|it| it.0)
        .map(|it| it.1.into())
        .collect())
}
