//! Taking a run's figure from what the command prints.

use anyhow::{Result, bail};
use regex::Regex;

use crate::measure::trial::Finished;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Better {
    /// As for a throughput
    #[value(alias = "higher")]
    More,
    /// As for a latency
    #[value(alias = "lower")]
    Less,
}

#[derive(Clone)]
pub struct Metric(Regex);

impl Metric {
    pub fn parse(pattern: &str) -> Result<Self, regex::Error> {
        let mut builder = regex::RegexBuilder::new(pattern);
        builder.multi_line(true).crlf(true).build().map(Self)
    }

    pub fn pattern(&self) -> &str {
        self.0.as_str()
    }

    pub fn read(&self, run: &Finished) -> Result<f64> {
        for stream in run.printed() {
            if let Some(figure) = self.find(&stream?) {
                return figure;
            }
        }
        bail!("--metric matches nothing in the output")
    }

    /// The first group, or else the whole, of the last match: progress comes before a summary.
    fn find(&self, output: &str) -> Option<Result<f64>> {
        let found = self.0.captures_iter(output).last()?;
        let group = found.iter().skip(1).flatten().next();
        Some(figure(group.or(found.get(0))?.as_str().trim()))
    }
}

/// Commas may only set thousands apart, so that a decimal comma is not misread.
fn figure(text: &str) -> Result<f64> {
    let whole = text.split('.').next().unwrap_or(text);
    let is_grouped = whole.split(',').skip(1).all(|group| group.len() == 3)
        && !text[whole.len()..].contains(',')
        && !text.starts_with("0,");
    match text.replace(',', "").parse::<f64>() {
        Ok(figure) if is_grouped && figure > 0.0 && figure.is_finite() => Ok(figure),
        Ok(_) if is_grouped => {
            bail!("--metric found {text:.40} but a ratio needs a figure above 0")
        }
        _ => bail!(
            "--metric found \"{text:.40}\" which is not a number; put the figure in a (group)"
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_figure_is_the_first_group_of_the_last_match() {
        let find = |pattern, output| Metric::parse(pattern).unwrap().find(output).map(Result::ok);
        assert_eq!(find(r"(\S+) ops", "1 ops\n2.5e3 ops\n"), Some(Some(2500.0)));
        assert_eq!(find(r"^\d+$", "x 1\r\n7\r\ny 2"), Some(Some(7.0)));
        assert_eq!(find(r"a=(\d)|b=(\d)", "b=4"), Some(Some(4.0)));
        assert_eq!(find(r"ops", "none"), None);
    }

    #[test]
    fn only_a_positive_number_is_a_figure() {
        assert_eq!(figure("1,234,567.5").unwrap(), 1_234_567.5);
        for bad in [
            "12,5",
            "0,125",
            "1.234,500",
            "0",
            "-3",
            "inf",
            "NaN",
            "",
            "3 ops",
        ] {
            assert!(figure(bad).is_err(), "{bad}");
        }
    }
}
