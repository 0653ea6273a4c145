//! Printing a comparison.

use std::io::{Result, Write};

use serde_json::json;

use super::metric::{Better, Metric};
use super::{Args, Series, Times};
use crate::measure::statistics::Ratio;
use crate::rows::Format;
use crate::run::preload::name_of;

/// One contender's results.
struct Row<'a> {
    series: &'a Series,
    name: &'a str,
    figure: Option<f64>,
    wall: Option<f64>,
    cpu: Option<f64>,
    ratio: Option<Ratio>,
}

impl<'a> Row<'a> {
    fn new(series: &'a Series, glibc: &Series, better: Option<Better>) -> Self {
        let cost = |run: &Times| match (run.figure, better) {
            (Some(figure), Some(Better::More)) => figure.recip(),
            (figure, _) => figure.unwrap_or(run.wall),
        };
        Self {
            series,
            name: &series.contender.name,
            figure: series.median(|run| run.figure),
            wall: series.median(|run| Some(run.wall)),
            cpu: series.median(|run| Some(run.cpu)),
            ratio: glibc.divided_by(series, |run| Some(cost(run))),
        }
    }

    fn verdict(&self) -> &'static str {
        match self.ratio.map(|ratio| ratio.verdict) {
            _ if self.series.failure.is_some() => "failed",
            None => "not compared",
            _ if self.is_baseline() => "baseline",
            Some(verdict) => verdict.words(),
        }
    }

    fn is_baseline(&self) -> bool {
        self.series.contender.mutex.is_none()
    }

    fn failure(&self) -> Option<&str> {
        self.series
            .failure
            .as_ref()
            .map(|failure| failure.reason.as_str())
    }

    /// The median, the lowest and the highest.
    fn ratios(&self) -> [Option<f64>; 3] {
        self.ratio.map_or([None; 3], |Ratio { spread, .. }| {
            [spread.median, spread.lowest, spread.highest].map(Some)
        })
    }
}

pub fn write(args: &Args, all: &[Series], out: &mut impl Write) -> Result<()> {
    let better = args.metric.as_ref().map(|_| args.better);
    let rows: Vec<_> = all
        .iter()
        .map(|series| Row::new(series, &all[0], better))
        .collect();
    match args.format {
        Format::Table => table(&rows, better, out),
        Format::Csv => csv(&rows, better.is_some(), out),
        Format::Json => json(args, &rows, out),
    }
}

fn table(rows: &[Row], better: Option<Better>, out: &mut impl Write) -> Result<()> {
    let width = rows
        .iter()
        .map(|row| row.name.chars().count())
        .fold(9, usize::max);
    let metric_column = |text: &str| better.map_or(String::new(), |_| format!("{text:>14}"));
    writeln!(
        out,
        "{:<width$} runs    wall s     CPU s{}   ratio  spread        verdict",
        "locks",
        metric_column("metric")
    )?;
    for row in rows {
        let [median, lowest, highest] = row.ratios().map(|ratio| number(ratio, 2));
        let spread = if row.ratio.is_some() && !row.is_baseline() {
            format!("{lowest} to {highest}")
        } else {
            String::new()
        };
        writeln!(
            out,
            "{:<width$}{:>5}{:>10}{:>10}{}{median:>8}  {spread:<13} {}{}",
            row.name,
            row.series.runs.len(),
            number(row.wall, 3),
            number(row.cpu, 3),
            metric_column(&row.figure.map_or(String::new(), five_digits)),
            row.verdict(),
            row.failure()
                .map_or(String::new(), |reason| format!(": {reason}")),
        )?;
    }
    let legend = match better {
        None => "The ratio is glibc's wall time divided by the row's",
        Some(Better::More) => {
            "More is better (see --better), so the ratio is the row's metric divided by glibc's"
        }
        Some(Better::Less) => "Less is better, so the ratio is glibc's metric divided by the row's",
    };
    writeln!(out, "\nMedians. {legend}: above 1 is faster.")
}

fn csv(rows: &[Row], has_metric: bool, out: &mut impl Write) -> Result<()> {
    const COLUMNS: [&str; 10] = [
        "locks",
        "runs",
        "wall_s",
        "cpu_s",
        "ratio",
        "ratio_low",
        "ratio_high",
        "verdict",
        "failure",
        "metric",
    ];
    let columns = COLUMNS.len() - usize::from(!has_metric);
    let mut out = csv::Writer::from_writer(out);
    out.write_record(&COLUMNS[..columns])?;
    for row in rows {
        let [ratio, low, high] = row.ratios().map(|ratio| number(ratio, 4));
        let fields = [
            row.name.into(),
            row.series.runs.len().to_string(),
            number(row.wall, 6),
            number(row.cpu, 6),
            ratio,
            low,
            high,
            row.verdict().into(),
            row.failure().unwrap_or("").into(),
            row.figure
                .map_or(String::new(), |figure| figure.to_string()),
        ];
        out.write_record(&fields[..columns])?;
    }
    out.flush()
}

fn json(args: &Args, rows: &[Row], out: &mut impl Write) -> Result<()> {
    let command: Vec<_> = args
        .command
        .iter()
        .map(|word| word.to_string_lossy())
        .collect();
    let result = |row: &Row| {
        let [ratio, low, high] = row.ratios();
        let samples = row
            .series
            .runs
            .iter()
            .map(|run| json!({"wall_s": run.wall, "cpu_s": run.cpu, "metric": run.figure}));
        json!({
            "locks": row.name,
            "runs": row.series.runs.len(),
            "wall_s": row.wall,
            "cpu_s": row.cpu,
            "metric": row.figure,
            "ratio": ratio,
            "ratio_low": low,
            "ratio_high": high,
            "verdict": row.verdict(),
            "failure": row.failure(),
            "samples": samples.collect::<Vec<_>>(),
        })
    };
    let results: Vec<_> = rows.iter().map(result).collect();
    let describe =
        |metric: &Metric| json!({"pattern": metric.pattern(), "better": name_of(&args.better)});
    let metric = args.metric.as_ref().map(describe);
    writeln!(
        out,
        "{:#}",
        json!({"command": command, "metric": metric, "results": results})
    )
}

/// With at least five significant digits.
fn five_digits(figure: f64) -> String {
    number(Some(figure), (4.0 - figure.log10().floor()) as usize)
}

fn number(value: Option<f64>, decimals: usize) -> String {
    value.map_or(String::new(), |value| format!("{value:.decimals$}"))
}
