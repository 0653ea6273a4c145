//! Trying schedule after schedule, on every core, until one fails.
//!
//! The seed and a run's index decide its plan, and the failure with the lowest index is the one
//! reported. So the result does not depend on the number of cores.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use crate::board::{Plan, Strategy};
use crate::server::{Outcome, Program, Server, pin};
use crate::story::Story;
use crate::survey::Survey;
use crate::token::Schedule;

/// The first runs are logged, and made one at a time.
const SURVEY_RUNS: u64 = 8;
/// The least time that a run gets before it is cut off, unless none has ever ended.
const SHORTEST_LIMIT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub enum Budget {
    Time(Duration),
    Schedules(u64),
}

#[derive(Clone, Copy)]
pub struct Options {
    pub budget: Budget,
    pub seed: u64,
    pub jobs: usize,
    pub is_patient: bool,
    pub wakes_spuriously: bool,
    /// Each run is traced, for a failure that cannot be had again.
    pub traces: bool,
}

pub struct Failure {
    pub index: u64,
    /// No other run was in progress.
    pub was_alone: bool,
    pub outcome: Outcome,
    pub schedule: Schedule,
    /// It has steps only if the run was traced.
    pub story: Story,
}

/// What the search has seen.
#[derive(Default)]
pub struct Findings {
    pub failure: Option<Failure>,
    pub schedules: u64,
    pub cut_off: u64,
    pub too_large: u64,
    pub most_threads: u32,
    pub has_accesses: bool,
    pub has_threads_elsewhere: bool,
    /// The plan of the first run, if that passed.
    pub first_pass: Option<Plan>,
    /// How long a run is given.
    pub limit: Duration,
}

struct Search<'a> {
    program: &'a Program,
    options: Options,
    start: Instant,
    next: AtomicU64,
    /// No run from this index on is wanted.
    end: AtomicU64,
    findings: Mutex<Findings>,
    bar: ProgressBar,
}

pub fn search(program: &Program, options: Options) -> Result<Findings> {
    let (end, length) = match options.budget {
        Budget::Time(time) => (u64::MAX, time.as_millis() as u64),
        Budget::Schedules(count) => (count, count),
    };
    let bar =
        ProgressBar::new(length).with_style(ProgressStyle::with_template("{wide_bar} {msg}")?);
    let search = Search {
        program,
        options,
        start: Instant::now(),
        next: AtomicU64::new(0),
        end: AtomicU64::new(end),
        findings: Mutex::default(),
        bar,
    };
    let result = search.run();
    search.bar.finish_and_clear();
    result.map(|()| search.findings.into_inner().expect("no worker panics"))
}

impl Search<'_> {
    fn run(&self) -> Result<()> {
        let cpus = self.program.cpu_numbers();
        pin(cpus.first().copied());
        let mut first = Server::start(self.program)?;
        let survey = &self.survey(&mut first)?;
        thread::scope(|scope| {
            let start_worker = |job: usize| {
                let cpu = cpus.get(job % cpus.len().max(1)).copied();
                scope.spawn(move || {
                    pin(cpu);
                    self.work(Server::start(self.program), survey)
                })
            };
            let jobs = if self.is_unwanted(self.next.load(Relaxed)) {
                1
            } else {
                self.options.jobs
            };
            let workers: Vec<_> = (1..jobs).map(start_worker).collect();
            let own = self.work(Ok(first), survey);
            (workers
                .into_iter()
                .map(|it| it.join().expect("no worker panics")))
            .fold(own, Result::and)
        })
    }

    fn survey(&self, server: &mut Server) -> Result<Survey> {
        let mut survey = Survey::default();
        let allowance = match self.options.budget {
            Budget::Time(time) => time / 2,
            Budget::Schedules(_) => Duration::from_secs(10),
        };
        for index in 0..SURVEY_RUNS {
            if self.is_unwanted(index) || (index > 0 && self.start.elapsed() > allowance / 4) {
                break;
            }
            self.next.store(index + 1, Relaxed);
            let mut plan = self.plan(
                index,
                if index == 0 {
                    allowance
                } else {
                    limit(&survey, index)
                },
            );
            // The first run switches only where it must, which gives the shortest story of all.
            (plan.strategy, plan.seed) = if index == 0 {
                (Strategy::Script, 0)
            } else {
                (Strategy::Walk, plan.seed)
            };
            (plan.logs, plan.wakes_spuriously) = (true, false);
            let start = Instant::now();
            let has_passed = self.attempt(server, index, plan)? == Some(Outcome::Passed);
            if has_passed {
                survey.slowest = survey.slowest.max(Some(start.elapsed()));
            }
            // A run that is cut off has no length to go by.
            let steps = server.summary().steps;
            survey.learn(
                &server.log(),
                if has_passed { steps } else { steps.min(1000) },
            );
            let mut findings = self.findings();
            findings.limit = limit(&survey, 0).max(start.elapsed());
            findings.first_pass = findings
                .first_pass
                .or((index == 0 && has_passed).then_some(plan));
        }
        Ok(survey)
    }

    fn work(&self, server: Result<Server>, survey: &Survey) -> Result<()> {
        let result = server.and_then(|mut server| {
            survey.mark_private_sites(server.board.setup());
            loop {
                let index = self.next.fetch_add(1, Relaxed);
                if self.is_unwanted(index) {
                    return Ok(());
                }
                let mut plan = self.plan(index, limit(survey, index));
                survey.complete(&mut plan, index, server.board.setup());
                self.attempt(&mut server, index, plan)?;
            }
        });
        result.inspect_err(|_| self.end.store(0, Relaxed))
    }

    fn plan(&self, index: u64, limit: Duration) -> Plan {
        let date = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mixed = self.options.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ index;
        Plan {
            seed: fastrand::Rng::with_seed(mixed).u64(..),
            // It is rounded up, so that the program's clock is never behind that of its files.
            epoch: date.as_secs() + 1,
            limit: limit.as_nanos() as u64,
            is_patient: self.options.is_patient,
            wakes_spuriously: self.options.wakes_spuriously,
            logs: self.options.traces,
            traces: self.options.traces,
            ..Plan::default()
        }
    }

    fn is_unwanted(&self, index: u64) -> bool {
        let is_late =
            matches!(self.options.budget, Budget::Time(time) if self.start.elapsed() > time);
        index >= self.end.load(Relaxed) || (is_late && index > 0)
    }

    fn findings(&self) -> std::sync::MutexGuard<'_, Findings> {
        self.findings.lock().expect("no worker panics")
    }

    fn attempt(&self, server: &mut Server, index: u64, plan: Plan) -> Result<Option<Outcome>> {
        let is_unwanted = || {
            self.show_progress();
            self.is_unwanted(index)
        };
        let Some(mut outcome) = server.run_unless(plan, &[], is_unwanted)? else {
            return Ok(None);
        };
        let (summary, mut findings) = (server.summary(), self.findings());
        if outcome == Outcome::Spin && summary.has_handovers != 0 && findings.first_pass.is_none() {
            // Nothing says that this program is meant to end.
            outcome = Outcome::CutOff;
        }
        findings.schedules += 1;
        findings.cut_off += u64::from(outcome == Outcome::CutOff);
        findings.too_large += u64::from(outcome == Outcome::TooManyThreads);
        findings.most_threads = findings.most_threads.max(summary.threads);
        findings.has_accesses |= summary.has_accesses != 0;
        findings.has_threads_elsewhere |= server.has_threads_elsewhere();
        if outcome.is_failure() && self.end.fetch_min(index, Relaxed) > index {
            let schedule = Schedule {
                is_patient: plan.is_patient,
                stops_at_cycle: outcome == Outcome::Cycle,
                epoch: plan.epoch,
                segments: server.segments(),
            };
            let story = Story::of(server, outcome, self.options.traces);
            findings.failure = Some(Failure {
                index,
                was_alone: self.options.jobs == 1 || plan.logs,
                outcome,
                schedule,
                story,
            });
        }
        drop(findings);
        self.show_progress();
        Ok(Some(outcome))
    }

    fn show_progress(&self) {
        if !self.bar.is_hidden() {
            let count = self.findings().schedules;
            self.bar.set_message(format!("{count} schedules"));
            self.bar.set_position(match self.options.budget {
                Budget::Time(_) => self.start.elapsed().as_millis() as u64,
                Budget::Schedules(_) => count,
            });
        }
    }
}

/// A program that may never end gets mostly short runs, so that it gets many.
fn limit(survey: &Survey, index: u64) -> Duration {
    match survey.slowest {
        Some(slowest) => SHORTEST_LIMIT.max(10 * slowest),
        None if index.is_multiple_of(31) => SHORTEST_LIMIT,
        None => SHORTEST_LIMIT / 20,
    }
}
