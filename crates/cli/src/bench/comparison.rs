//! Takes a row through its rounds, and scores each lock.

use anyhow::Result;

use super::plan::{Entrant, Plan};
use super::rows::{LOCK_BOUND_CPU_FLOOR, SHAPE_FLOORS};
use super::runner::{CPU, LONGEST_WAIT, MEDIAN, P99, Runner, SLOWEST_SHARE, Sample, TIME};
use super::workloads::{Kind, Workloads};
use crate::measure::statistics::{Spread, Verdict};
use crate::measure::trial::Failure;
use crate::measure::{self, Progress, take_turns};

/// A latency below this counts as this much in a ratio: no application can tell the difference.
const NEGLIGIBLE_NS: [f64; 4] = [0.0, 0.0, 1500.0, 10_000.0];
/// The workloads' exit status when their check of the result fails.
const WRONG_RESULT: i32 = 3;

type Series<'a> = measure::Series<&'a Entrant<'a>, Sample>;

#[derive(Clone, Copy)]
pub struct Score {
    pub spread: Option<Spread>,
    pub target: Option<f64>,
}

impl Score {
    pub fn value(&self) -> Option<f64> {
        self.spread.map(|spread| spread.median)
    }

    pub fn verdict(&self) -> &'static str {
        match self.value().zip(self.target) {
            Some((value, target)) if value >= target => "met",
            Some(_) => "missed",
            None => "",
        }
    }
}

/// One lock's results in a row.
pub struct Line<'a> {
    pub entrant: &'a Entrant<'a>,
    pub is_subject: bool,
    pub outcome: &'static str,
    /// Medians, but the longest wait of all rounds.
    pub figures: Sample,
    /// The peer's costs divided by the subject's, where one of the two is the row's first lock.
    pub ratios: [Score; 4],
    /// Whether the subject's time differs from the peer's.
    pub difference: Option<Verdict>,
    pub share: Score,
}

pub struct Comparison<'a> {
    pub plan: &'a Plan<'a>,
    pub rounds: usize,
    pub lines: Vec<Line<'a>>,
}

impl<'a> Comparison<'a> {
    pub fn measure(plan: &'a Plan<'a>, runner: &Runner, progress: &Progress) -> Result<Self> {
        let row = &plan.row;
        // These fill the file cache with the program and its input.
        let glibc = Entrant::find("glibc", row, runner.workloads);
        if let Some(glibc) = glibc.filter(|_| row.kind == Kind::Program) {
            let rounds = 0..runner.args.warmup as usize;
            let alone = &mut [Series::new(&glibc)];
            take_turns(alone, rounds, true, |_, glibc| runner.run(plan, glibc))?;
        }
        let mut all: Vec<_> = plan.entrants.iter().map(Series::new).collect();
        for series in &mut all {
            series.failure = runner.check_preload(series.contender)?.err();
        }
        let mut rounds = 0;
        let comparison = loop {
            take_turns(
                &mut all,
                rounds..rounds + plan.rounds,
                false,
                |_, entrant| {
                    progress.bar.inc(plan.run_length_us());
                    runner.run(plan, entrant)
                },
            )?;
            rounds += plan.rounds;
            let lines = (0..all.len()).map(|index| score(plan, &all, index, runner.workloads));
            let lines = lines.collect();
            let comparison = Self {
                plan,
                rounds,
                lines,
            };
            let is_settled = comparison.targets().all(|score| score.verdict() == "met");
            if is_settled || all[0].failure.is_some() || rounds == plan.rounds * plan.most_batches {
                break comparison;
            }
            progress.bar.inc_length(plan.batch_length_us());
        };
        for series in &all {
            if let Some(failure) = &series.failure {
                let name = format!("{} in {}", series.contender.label(row), row.name);
                progress.bar.suspend(|| failure.explain(&name));
            }
        }
        Ok(comparison)
    }

    pub fn targets(&self) -> impl Iterator<Item = &Score> {
        let scores = (self.lines.iter()).flat_map(|line| line.ratios.iter().chain([&line.share]));
        scores.filter(|score| score.target.is_some())
    }

    /// Another library's lock may collapse. In the other rows every contender should finish.
    pub fn has_failed(&self) -> bool {
        let needs_all = self.plan.is_against_glibc || self.plan.row.kind > Kind::Shape;
        (self.lines.iter()).any(|line| line.outcome != "ok" && (line.is_subject || needs_all))
    }
}

fn score<'a>(plan: &Plan, all: &[Series<'a>], index: usize, workloads: &Workloads) -> Line<'a> {
    let (series, first) = (&all[index], &all[0]);
    let is_subject = (index == 0) != plan.is_against_glibc;
    let (peer, subject) = if is_subject {
        (first, series)
    } else {
        (series, first)
    };
    let ratio = |cost: usize| {
        let felt = |sample: &Sample| Some(sample[cost]?.max(NEGLIGIBLE_NS[cost]));
        peer.divided_by(subject, felt).filter(|_| index > 0)
    };
    let has_targets = !plan.is_against_glibc;
    let mut figures: Sample = std::array::from_fn(|at| series.median(|sample| sample[at]));
    figures[LONGEST_WAIT] = series.spread(|it| it[LONGEST_WAIT]).map(|it| it.highest);
    Line {
        entrant: series.contender,
        is_subject,
        outcome: (series.failure.as_ref()).map_or("ok", |it| outcome(it, plan.row.kind)),
        figures,
        ratios: [TIME, CPU, MEDIAN, P99].map(|cost| Score {
            spread: ratio(cost).map(|ratio| ratio.spread),
            target: target(plan, series.contender, cost, workloads)
                .filter(|_| has_targets && index > 0),
        }),
        difference: ratio(TIME).map(|ratio| ratio.verdict),
        share: Score {
            spread: series.spread(|sample| sample[SLOWEST_SHARE]),
            target: plan.row.least_share.filter(|_| has_targets && is_subject),
        },
    }
}

fn outcome(failure: &Failure, kind: Kind) -> &'static str {
    match failure.status {
        None => "hung",
        Some(status) if kind < Kind::Example && status.code() == Some(WRONG_RESULT) => "wrong",
        Some(_) => "failed",
    }
}

fn target(
    Plan { row, .. }: &Plan,
    peer: &Entrant,
    cost: usize,
    workloads: &Workloads,
) -> Option<f64> {
    if cost == TIME {
        let is_peer = |name| Entrant::find(name, row, workloads).as_ref() == Some(peer);
        return row.targets.iter().find(|target| is_peer(target.0))?.1;
    }
    match workloads.shape(&row.family) {
        _ if peer.library() != "glibc" => None,
        Some(shape) => (cost == CPU || shape.has_latency).then_some(SHAPE_FLOORS[cost]),
        None => (cost == CPU && row.is_lock_bound()).then_some(LOCK_BOUND_CPU_FLOOR),
    }
}
