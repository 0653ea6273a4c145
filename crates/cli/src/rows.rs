//! What `rmr` and `simulate` share: choosing rows, and printing each as soon as it is known.

use std::io::{self, Write};

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use mylib_simulator::Algorithm;

/// The progress bar's steps for one row.
const STEPS: u64 = 100;

pub fn algorithm_parser(
    choices: impl Iterator<Item = &'static Algorithm>,
) -> impl TypedValueParser<Value = &'static Algorithm> {
    PossibleValuesParser::new(choices.map(|algorithm| algorithm.name))
        .try_map(|name| Algorithm::named(&name).ok_or("no such algorithm"))
}

/// A parser for a count of `things`.
pub fn count_up_to(most: u32, things: &'static str) -> impl TypedValueParser<Value = u32> {
    move |text: &str| {
        let count = text.trim().parse().ok();
        (count.filter(|count| (1..=most).contains(count)))
            .ok_or_else(|| format!("the simulator takes 1 to {most} {things}"))
    }
}

pub fn or_default<T: Copy>(given: &[T], default: impl IntoIterator<Item = T>) -> Vec<T> {
    if given.is_empty() {
        default.into_iter().collect()
    } else {
        given.to_vec()
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

/// No field may hold a character that needs quoting or escaping. A number may be empty.
pub struct Column {
    name: &'static str,
    width: usize,
    is_text: bool,
}

impl Column {
    pub const fn text(name: &'static str, width: usize) -> Self {
        Self {
            name,
            width,
            is_text: true,
        }
    }

    pub const fn number(name: &'static str, width: usize) -> Self {
        Self {
            is_text: false,
            ..Self::text(name, width)
        }
    }

    fn cell(&self, format: Format, field: &str) -> String {
        let Self { name, width, .. } = *self;
        match format {
            Format::Table if self.is_text => format!("{field:<width$}"),
            Format::Table => format!("{field:>width$}"),
            Format::Csv => field.to_owned(),
            Format::Json if self.is_text => format!("\"{name}\": \"{field}\""),
            Format::Json if field.is_empty() => format!("\"{name}\": null"),
            Format::Json => format!("\"{name}\": {field}"),
        }
    }
}

/// Prints rows, with a progress bar below them if there is a terminal.
pub struct Printer {
    format: Format,
    columns: &'static [Column],
    rows: u64,
    printed: u64,
    progress: ProgressBar,
    has_reader: bool,
}

impl Printer {
    /// Prints the heading of that many rows.
    pub fn begin(format: Format, columns: &'static [Column], rows: usize) -> Result<Self> {
        let progress = ProgressBar::new(rows as u64 * STEPS)
            .with_style(ProgressStyle::with_template("{bar:30} {msg}")?)
            .with_finish(ProgressFinish::AndClear);
        let mut printer = Self {
            format,
            columns,
            rows: rows as u64,
            printed: 0,
            progress,
            has_reader: true,
        };
        printer.write(match format {
            Format::Json => "[".to_owned(),
            _ => printer.line(columns.iter().map(|column| column.name)),
        })?;
        Ok(printer)
    }

    pub fn has_reader(&self) -> bool {
        self.has_reader
    }

    /// Names the row that is being worked on.
    pub fn announce(&self, row: &str) {
        (self.progress).set_message(format!("{}/{} {row}", self.printed, self.rows));
    }

    /// Shows that this fraction of it is done.
    pub fn advance(&self, fraction: f64) {
        (self.progress).set_position(self.printed * STEPS + (fraction * STEPS as f64) as u64);
    }

    pub fn print(&mut self, fields: &[String]) -> Result<()> {
        self.printed += 1;
        self.advance(0.0);
        self.write(self.line(fields.iter().map(String::as_str)))
    }

    fn line<'a>(&self, fields: impl Iterator<Item = &'a str>) -> String {
        let cells: Vec<_> = (self.columns.iter().zip(fields))
            .map(|(column, field)| column.cell(self.format, field))
            .collect();
        match self.format {
            Format::Table => cells.join(" ").trim_end().to_owned(),
            Format::Csv => cells.join(","),
            Format::Json if self.printed == self.rows => format!("  {{{}}}\n]", cells.join(", ")),
            Format::Json => format!("  {{{}}},", cells.join(", ")),
        }
    }

    fn write(&mut self, line: String) -> Result<()> {
        match self.progress.suspend(|| writeln!(io::stdout(), "{line}")) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => self.has_reader = false,
            written => written.context("cannot write to standard output")?,
        }
        Ok(())
    }
}
