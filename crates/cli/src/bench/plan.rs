//! Who runs in each row, how often and for how long.

use std::{fmt, fs, path};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::options::Args;
use super::programs;
use super::rows::Row;
use super::workloads::{Kind, Lock, Workloads};
use crate::measure::contender::Contender;
use crate::run::preload;

const RUN_MS: u32 = 60;
const ROUNDS: usize = 7;
/// A fixed count of slow episodes takes seconds, and averages out within itself.
const FIXED_COUNT_ROUNDS: usize = 3;
/// A shape has up to four targets, and tails are noisy. So while one is missed, further batches
/// are run and pooled with the first.
const BATCH_ROUNDS: usize = 5;
const MOST_SHAPE_BATCHES: usize = 3;
/// Beside busy neighbours a run must span many time slices; a percentile needs many waits.
const LONG_RUN_FACTOR: u32 = 3;
/// A share says nothing until each thread has had several time slices.
const THREADS_PER_SHARE_RUN: u32 = 8;
/// The sweep's runs are shortened to fit this, which leaves a little of two minutes for starting
/// them.
const SWEEP_US: u64 = 115_000_000;
/// The shortest and the longest of its runs.
const SWEEP_RUN_MS: (u32, u32) = (10, 80);

/// A lock in one row.
#[derive(Clone, PartialEq)]
pub struct Entrant<'a> {
    /// The code that is run. Under the preload that is glibc's.
    pub lock: &'a Lock,
    pub preload: Option<Contender>,
}

impl<'a> Entrant<'a> {
    /// What `name` puts up in the row: a library, or a choice of the preload's.
    pub fn find(name: &str, row: &Row, workloads: &'a Workloads) -> Option<Self> {
        let (library, preload) = match preloaded(name) {
            _ if workloads.has(name) => (name.into(), None),
            Ok(_) if row.kind == Kind::Example => return None,
            Ok(contender) if contender.inherits_mutex => {
                (name.replacen("preload", "glibc", 1), Some(contender))
            }
            contender => ("glibc".into(), Some(contender.ok()?)),
        };
        let lock = workloads.find(&library, &row.family)?;
        programs::has_job(row, lock).then_some(Self { lock, preload })
    }

    pub fn library(&self) -> &str {
        (self.preload.as_ref()).map_or(&self.lock.library, |contender| &contender.name)
    }

    /// Its library, and its family if that is not the row's.
    pub fn label(&self, row: &Row) -> String {
        match self.lock.family == row.family {
            true => self.library().into(),
            false => format!("{}:{}", self.library(), self.lock.family),
        }
    }

    fn check_size(&self, row: &Row) -> Result<()> {
        let (family, most, threads) = (&self.lock.family, self.lock.max_threads, row.threads);
        ensure!(
            most == 0 || threads <= most,
            "--threads: {family} serves at most {most}, not {threads}"
        );
        ensure!(
            !self.lock.allocates || row.locks == 1,
            "--locks: {family} is measured as a single lock only"
        );
        Ok(())
    }
}

fn preloaded(name: &str) -> Result<Contender, String> {
    match name.split(':').next() {
        Some("preload") => Ok(Contender::preload()),
        _ => Contender::parse(name),
    }
}

pub struct Plan<'a> {
    pub row: Row,
    /// The others are compared with the first.
    pub entrants: Vec<Entrant<'a>>,
    /// Whether the first is glibc and all the others are subjects, as in `mylib compare`. Otherwise
    /// the first is the subject, and the others are its peers.
    pub is_against_glibc: bool,
    pub run_ms: u32,
    pub rounds: usize,
    pub most_batches: usize,
}

/// Settles everything, so that no mistake comes to light after a long run.
pub fn plan<'a>(
    rows: Vec<Row>,
    args: &mut Args,
    workloads: &'a Workloads,
) -> Result<Vec<Plan<'a>>> {
    if args.brief {
        ensure!(
            args.peers.is_empty(),
            "--brief compares with glibc, so it takes no --peers"
        );
        args.peers.push("glibc".into());
    }
    let is_sweep = rows.iter().all(|row| row.is_in_sweep);
    let has_preload = args.preload.is_some() || preload::installed().is_ok();
    if is_sweep && args.with.is_empty() && args.peers.is_empty() && args.subject.is_none() {
        args.with.push("mylib".into());
        args.with.extend(has_preload.then(|| "adaptive".into()));
    }
    check_peers(&rows, args, workloads)?;
    let plans = rows.into_iter().map(|row| Plan::new(row, args, workloads));
    let mut plans = plans.collect::<Result<Vec<_>>>()?;
    if args.list {
        return Ok(plans);
    }

    plans.retain(|Plan { row, .. }| {
        let lacks_preload = row.preload && !has_preload;
        let missing = programs::missing(row).or(lacks_preload.then_some("preload"));
        missing
            .inspect(|what| eprintln!("skipped: {} (no {what})", row.name))
            .is_none()
    });
    ensure!(!plans.is_empty(), "what those rows need is not installed");
    let entrants = plans.iter().flat_map(|plan| &plan.entrants);
    for contender in entrants.filter_map(|entrant| entrant.preload.as_ref()) {
        if let Some(file) = &mut args.preload {
            let context = format!("cannot read the preload {}", file.display());
            fs::File::open(&file).context(context)?;
            *file = path::absolute(&file)?;
        }
        // A bad variable fails only the runs that inherit it.
        if !contender.inherits_mutex {
            contender.prepare(
                &mut workloads.command(),
                args.others,
                args.preload.as_deref(),
            )?;
        }
    }

    let length: u64 = plans.iter().map(Plan::batch_length_us).sum();
    let fitting_ms = ((SWEEP_US / length) as u32).clamp(SWEEP_RUN_MS.0, SWEEP_RUN_MS.1);
    let ms = args
        .ms
        .unwrap_or(if is_sweep { fitting_ms } else { RUN_MS });
    for plan in &mut plans {
        plan.run_ms = plan.run_ms.saturating_mul(ms);
    }
    Ok(plans)
}

fn check_peers(rows: &[Row], args: &Args, workloads: &Workloads) -> Result<()> {
    for name in &args.peers {
        let runs_in = |row| Entrant::find(name, row, workloads).is_some();
        if ["usual", "targets", "none"].contains(&name.as_str()) || rows.iter().any(runs_in) {
            continue;
        }
        match workloads.has(name) || preloaded(name).is_ok() {
            true => bail!("--peers: '{name}' has nothing to run in these rows"),
            false => bail!("--peers: '{name}' is not in this build; --help lists what is"),
        }
    }
    Ok(())
}

impl<'a> Plan<'a> {
    /// Its `run_ms` is that for `--ms 1`.
    fn new(row: Row, args: &Args, workloads: &'a Workloads) -> Result<Self> {
        let is_against_glibc = !args.with.is_empty();
        let required = |option, name: &str| {
            let entrant =
                Entrant::find(name, &row, workloads).ok_or_else(|| match preloaded(name) {
                    Err(valid) if !workloads.has(name) => {
                        anyhow!("{option}: '{name}': {valid}, or mylib")
                    }
                    _ => anyhow!(
                        "{option}: '{name}' has no {}; --help lists what there is",
                        row.family
                    ),
                })?;
            entrant.check_size(&row).map(|()| entrant)
        };
        let mut entrants = Vec::new();
        if is_against_glibc {
            let is_on_pthreads = !matches!(row.kind, Kind::Structure | Kind::Example);
            ensure!(
                is_on_pthreads,
                "--with is for locks, shapes and programs, not for {}",
                row.name
            );
            for name in ["glibc"]
                .into_iter()
                .chain(args.with.iter().map(String::as_str))
            {
                add_once(&mut entrants, required("--with", name)?);
            }
        } else {
            let own = if row.preload { "preload" } else { "mylib" };
            let subject = required("--subject", args.subject.as_deref().unwrap_or(own))?;
            entrants = peers(&row, &subject, &args.peers, workloads);
            entrants.insert(0, subject);
        }
        let is_shape = row.kind == Kind::Shape;
        let (rounds, most_batches) = match args.rounds {
            Some(rounds) => (rounds as usize, 1),
            None if row.is_in_sweep => (BATCH_ROUNDS, 1),
            None if is_shape => (BATCH_ROUNDS, MOST_SHAPE_BATCHES),
            None if row.episodes > 0 => (FIXED_COUNT_ROUNDS, 1),
            None => (ROUNDS, 1),
        };
        let run_ms = match row.least_share {
            _ if row.neighbours > 0 || is_shape => LONG_RUN_FACTOR,
            Some(_) => 1 + row.threads / THREADS_PER_SHARE_RUN,
            None => 1,
        };
        Ok(Self {
            row,
            entrants,
            is_against_glibc,
            run_ms,
            rounds,
            most_batches,
        })
    }

    /// About how long a run takes. It warms up for a quarter of its count, and a loop then times its
    /// waits for another half.
    pub fn run_length_us(&self) -> u64 {
        match self.row.kind {
            Kind::Example | Kind::Program => 1_000_000,
            Kind::Shape => 1250 * u64::from(self.run_ms),
            _ => 1750 * u64::from(self.run_ms),
        }
    }

    pub fn batch_length_us(&self) -> u64 {
        (self.rounds * self.entrants.len()) as u64 * self.run_length_us()
    }
}

/// Its line in `--list`.
impl fmt::Display for Plan<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.row.kind {
            Kind::Program => write!(out, "{:<20} {}", self.row.name, self.row.command),
            _ => write!(out, "{}", self.row.name),
        }
    }
}

fn add_once<'a>(entrants: &mut Vec<Entrant<'a>>, entrant: Entrant<'a>) {
    if !entrants.contains(&entrant) {
        entrants.push(entrant);
    }
}

fn peers<'a>(
    row: &Row,
    subject: &Entrant,
    asked: &[String],
    workloads: &'a Workloads,
) -> Vec<Entrant<'a>> {
    let targets = || row.targets.iter().map(|target| target.0);
    let cores = if row.one_core {
        1
    } else {
        workloads.core_count()
    };
    let is_crowded = row.threads + row.neighbours > cores;
    // Runs beside neighbours are long, so where they have a target it is the only yardstick.
    let takes_all = row.neighbours == 0 || row.targets.is_empty() || row.kind == Kind::Shape;
    let is_usual = |lock: &&Lock| {
        let is_left_out = lock.by_name_only || lock.only_spins && is_crowded;
        takes_all && lock.family == row.family && *lock != subject.lock && !is_left_out
    };
    let mut names = Vec::new();
    for name in asked
        .iter()
        .map(String::as_str)
        .chain(asked.is_empty().then_some("usual"))
    {
        match name {
            "usual" => {
                names.extend((row.kind != Kind::Example).then_some("glibc"));
                names.extend(targets().map(|name| -> &str { name }));
                names.extend(
                    workloads
                        .locks
                        .iter()
                        .filter(is_usual)
                        .map(|it| it.library.as_str()),
                );
            }
            "targets" => names.extend(targets().map(|name| -> &str { name })),
            _ => names.push(name),
        }
    }
    let mut peers = Vec::new();
    for peer in names
        .iter()
        .filter_map(|name| Entrant::find(name, row, workloads))
    {
        if peer.check_size(row).is_ok() {
            add_once(&mut peers, peer);
        }
    }
    peers
}
