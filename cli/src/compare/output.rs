//! Printing a comparison.

use std::ffi::OsString;
use std::io::{Result, Write};

use serde_json::json;

use super::statistics::{Ratio, Verdict, median};
use super::{Contender, Series};
use crate::run::preload::name_of;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

/// One contender's results. One that failed has no figures, since they would look like a result.
struct Row<'a> {
    series: &'a Series,
    name: String,
    wall: Option<f64>,
    cpu: Option<f64>,
    ratio: Option<Ratio>,
}

impl<'a> Row<'a> {
    fn new(series: &'a Series, glibc: &Series) -> Self {
        let runs = if series.failure.is_none() {
            &series.runs[..]
        } else {
            &[]
        };
        let pairs = glibc.runs.iter().zip(runs);
        let ratios: Vec<_> = pairs.map(|(glibc, run)| glibc.wall / run.wall).collect();
        Self {
            series,
            name: name_of(&series.contender),
            wall: median(runs.iter().map(|run| run.wall)),
            cpu: median(runs.iter().map(|run| run.cpu)),
            ratio: Ratio::of(&ratios).filter(|_| glibc.failure.is_none()),
        }
    }

    fn verdict(&self) -> &'static str {
        match self.ratio.map(|ratio| ratio.verdict) {
            _ if self.series.failure.is_some() => "failed",
            None => "not compared",
            _ if self.series.contender == Contender::Glibc => "baseline",
            Some(Verdict::Faster) => "faster",
            Some(Verdict::Slower) => "slower",
            Some(Verdict::WithinNoise) => "within the noise",
            Some(Verdict::TooFewRuns) => "too few runs to tell",
        }
    }

    fn failure(&self) -> Option<&str> {
        self.series
            .failure
            .as_ref()
            .map(|failure| failure.reason.as_str())
    }

    /// The median, the lowest and the highest.
    fn ratios(&self) -> [Option<f64>; 3] {
        self.ratio.map_or([None; 3], |ratio| {
            [ratio.median, ratio.lowest, ratio.highest].map(Some)
        })
    }
}

pub fn write(
    format: Format,
    command: &[OsString],
    all: &[Series],
    out: &mut impl Write,
) -> Result<()> {
    let rows: Vec<_> = all.iter().map(|series| Row::new(series, &all[0])).collect();
    match format {
        Format::Table => table(&rows, out),
        Format::Csv => csv(&rows, out),
        Format::Json => json(command, &rows, out),
    }
}

fn table(rows: &[Row], out: &mut impl Write) -> Result<()> {
    writeln!(
        out,
        "locks     runs    wall s     CPU s   ratio  spread        verdict"
    )?;
    for row in rows {
        let [median, lowest, highest] = row.ratios().map(|ratio| number(ratio, 2));
        let has_spread = row.ratio.is_some() && row.series.contender != Contender::Glibc;
        let spread = if has_spread {
            format!("{lowest} to {highest}")
        } else {
            String::new()
        };
        writeln!(
            out,
            "{:<9}{:>5}{:>10}{:>10}{median:>8}  {spread:<13} {}{}",
            row.name,
            row.series.runs.len(),
            number(row.wall, 3),
            number(row.cpu, 3),
            row.verdict(),
            row.failure()
                .map_or(String::new(), |reason| format!(": {reason}")),
        )?;
    }
    writeln!(
        out,
        "\nMedians. The ratio is glibc's wall time divided by the row's: above 1 is faster."
    )
}

fn csv(rows: &[Row], out: &mut impl Write) -> Result<()> {
    writeln!(
        out,
        "locks,runs,wall_s,cpu_s,ratio,ratio_low,ratio_high,verdict,failure"
    )?;
    for row in rows {
        // No field can hold a comma or a quote.
        writeln!(
            out,
            "{},{},{},{},{},{},{}",
            row.name,
            row.series.runs.len(),
            number(row.wall, 6),
            number(row.cpu, 6),
            row.ratios().map(|ratio| number(ratio, 4)).join(","),
            row.verdict(),
            row.failure().unwrap_or(""),
        )?;
    }
    Ok(())
}

fn json(command: &[OsString], rows: &[Row], out: &mut impl Write) -> Result<()> {
    let command: Vec<_> = command.iter().map(|word| word.to_string_lossy()).collect();
    let result = |row: &Row| {
        let [ratio, low, high] = row.ratios();
        let samples = row
            .series
            .runs
            .iter()
            .map(|run| json!({"wall_s": run.wall, "cpu_s": run.cpu}));
        json!({
            "locks": row.name,
            "runs": row.series.runs.len(),
            "wall_s": row.wall,
            "cpu_s": row.cpu,
            "ratio": ratio,
            "ratio_low": low,
            "ratio_high": high,
            "verdict": row.verdict(),
            "failure": row.failure(),
            "samples": samples.collect::<Vec<_>>(),
        })
    };
    let results: Vec<_> = rows.iter().map(result).collect();
    writeln!(out, "{:#}", json!({"command": command, "results": results}))
}

fn number(value: Option<f64>, decimals: usize) -> String {
    value.map_or(String::new(), |value| format!("{value:.decimals$}"))
}

/// Says on standard error which runs failed, and what they last said there.
pub fn explain_failures(all: &[Series]) {
    for series in all {
        if let Some(failure) = &series.failure {
            eprintln!(
                "mylib: a run on {} failed: {}",
                name_of(&series.contender),
                failure.reason
            );
            for line in failure.last_words.lines() {
                eprintln!("  {line}");
            }
        }
    }
}
