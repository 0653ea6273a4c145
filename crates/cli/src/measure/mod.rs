//! The measuring engine of `mylib compare` and `mylib bench`.
//!
//! The contenders take turns, round after round, and each run is a process of its own. Ratios are
//! taken within a round: a machine that slows down then slows both sides, and their ratio stays.

pub mod contender;
pub mod statistics;
pub mod trial;

use std::io::{self, IsTerminal};
use std::ops::Range;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use statistics::{Ratio, Spread};
use trial::{Failure, Outcome};

/// A contender's runs so far. After a failure it runs no more.
pub struct Series<C, R> {
    pub contender: C,
    pub runs: Vec<R>,
    pub failure: Option<Failure>,
}

impl<C, R> Series<C, R> {
    pub fn new(contender: C) -> Self {
        Self {
            contender,
            runs: Vec::new(),
            failure: None,
        }
    }

    /// A contender that failed has no figures, since they would look like a result.
    fn results(&self) -> impl Iterator<Item = &R> {
        self.runs.iter().filter(|_| self.failure.is_none())
    }

    pub fn spread(&self, figure: impl Fn(&R) -> Option<f64>) -> Option<Spread> {
        Spread::of(self.results().filter_map(figure))
    }

    pub fn median(&self, figure: impl Fn(&R) -> Option<f64>) -> Option<f64> {
        self.spread(figure).map(|spread| spread.median)
    }

    /// This contender's cost divided by the other's in the same round.
    pub fn divided_by(&self, other: &Self, cost: impl Fn(&R) -> Option<f64>) -> Option<Ratio> {
        let pairs = self.results().zip(other.results());
        let ratios = pairs.filter_map(|(ours, theirs)| Some(cost(ours)? / cost(theirs)?));
        Ratio::of(&ratios.collect::<Vec<_>>())
    }
}

/// Calls `run` for each contender in each round. A different one goes first each time. With
/// `needs_first`, a failure of the first contender ends the rounds.
pub fn take_turns<C, R>(
    all: &mut [Series<C, R>],
    rounds: Range<usize>,
    needs_first: bool,
    mut run: impl FnMut(usize, &C) -> Result<Outcome<R>>,
) -> Result<()> {
    for round in rounds {
        for turn in 0..all.len() {
            if needs_first && all[0].failure.is_some() {
                return Ok(());
            }
            let series = &mut all[(round + turn) % all.len()];
            if series.failure.is_none() {
                match run(round, &series.contender)? {
                    Ok(result) => series.runs.push(result),
                    Err(failure) => series.failure = Some(failure),
                }
            }
        }
    }
    Ok(())
}

/// A bar on a terminal, and otherwise a line for each label.
pub struct Progress {
    pub bar: ProgressBar,
    prints_lines: bool,
}

impl Progress {
    pub fn new(length: u64, is_quiet: bool) -> Self {
        let style = ProgressStyle::with_template("{bar:30} {msg}, {eta} left");
        let bar = match is_quiet {
            true => ProgressBar::hidden(),
            false => ProgressBar::new(length)
                .with_style(style.expect("a valid template"))
                .with_finish(ProgressFinish::AndClear),
        };
        let prints_lines = !is_quiet && !io::stderr().is_terminal();
        Self { bar, prints_lines }
    }

    pub fn announce(&self, label: String) {
        if self.prints_lines {
            eprintln!("{label}");
        }
        self.bar.set_message(label);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contenders_take_turns_and_each_goes_first() {
        let (mut all, mut order) = ([0, 1, 2].map(Series::new), Vec::new());
        let note = |_, contender: &i32| {
            order.push(*contender);
            Ok(Ok(()))
        };
        take_turns(&mut all, 0..3, true, note).unwrap();
        assert_eq!(order, [0, 1, 2, 1, 2, 0, 2, 0, 1]);
    }
}
