//! The CSV files: the harness's and the simulator's own columns, after a comment that names the machine.

use anyhow::{Context, Result, ensure};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// A count or a measurement: finite and not negative, so that any axis can hold it.
#[derive(Clone, Copy)]
pub struct Amount(pub f64);

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        /// Beyond any time in nanoseconds, and far from overflowing when scaled.
        const LIMIT: f64 = 1e18;
        let value = f64::deserialize(deserializer)?;
        if value == 0.0 || (1.0 / LIMIT..LIMIT).contains(&value) {
            Ok(Amount(value))
        } else {
            Err(D::Error::custom(format!("{value:e} is out of range")))
        }
    }
}

/// Unlike a plain `Option`, still needs its column to be there.
fn may_be_empty<'de, D: Deserializer<'de>>(cell: D) -> Result<Option<Amount>, D::Error> {
    Option::deserialize(cell)
}

/// One lock's result in one row of the harness. A run that did not finish has no figures.
#[derive(Deserialize)]
pub struct Timing {
    pub row: String,
    pub family: String,
    pub threads: u32,
    pub writes_percent: Amount,
    pub inside: u32,
    pub outside: u32,
    pub episodes: u32,
    pub rounds: u32,
    pub role: Role,
    pub library: String,
    pub lock: String,
    pub outcome: String,
    #[serde(deserialize_with = "may_be_empty")]
    pub ns: Option<Amount>,
    #[serde(deserialize_with = "may_be_empty")]
    pub cpu_ns: Option<Amount>,
    #[serde(deserialize_with = "may_be_empty")]
    pub slowest_share: Option<Amount>,
    #[serde(deserialize_with = "may_be_empty")]
    pub longest_wait_ns: Option<Amount>,
    #[serde(deserialize_with = "may_be_empty")]
    pub ratio: Option<Amount>,
    #[serde(deserialize_with = "may_be_empty")]
    pub ratio_min: Option<Amount>,
    #[serde(deserialize_with = "may_be_empty")]
    pub ratio_max: Option<Amount>,
    #[serde(deserialize_with = "may_be_empty")]
    pub target: Option<Amount>,
    pub verdict: String,
    // A file need not have the rest.
    pub cpu_ratio: Option<Amount>,
    pub cpu_ratio_min: Option<Amount>,
    pub cpu_ratio_max: Option<Amount>,
    pub cpu_target: Option<Amount>,
    pub cpu_verdict: Option<String>,
    pub p50_ns: Option<Amount>,
    pub p50_ratio: Option<Amount>,
    pub p50_ratio_min: Option<Amount>,
    pub p50_ratio_max: Option<Amount>,
    pub p50_target: Option<Amount>,
    pub p50_verdict: Option<String>,
    pub p99_ns: Option<Amount>,
    pub p99_ratio: Option<Amount>,
    pub p99_ratio_min: Option<Amount>,
    pub p99_ratio_max: Option<Amount>,
    pub p99_target: Option<Amount>,
    pub p99_verdict: Option<String>,
    pub share_min: Option<Amount>,
    pub share_max: Option<Amount>,
    pub share_target: Option<Amount>,
    pub share_verdict: Option<String>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Subject,
    Peer,
}

impl Timing {
    /// The library, and its lock if that is not the kind that the row is about.
    pub fn contender(&self) -> String {
        if self.lock == self.family {
            self.library.clone()
        } else {
            format!("{} {}", self.library, self.lock)
        }
    }
}

/// One line from `mylib rmr`.
#[derive(Deserialize)]
pub struct RmrCount {
    pub algorithm: String,
    pub model: String,
    pub threads: u32,
    pub mean_rmr: Amount,
    #[serde(deserialize_with = "may_be_empty")]
    pub critical_path: Option<Amount>,
}

/// One line from `mylib simulate`.
#[derive(Deserialize)]
pub struct Simulation {
    pub algorithm: String,
    pub cores: u32,
    pub threads: u32,
    pub ns_per_op: Amount,
}

pub fn parse<T: DeserializeOwned>(csv: &str) -> Result<Vec<T>> {
    let records = csv::ReaderBuilder::new()
        .comment(Some(b'#'))
        .trim(csv::Trim::All)
        .from_reader(without_bom(csv).as_bytes())
        .deserialize()
        .collect::<Result<Vec<T>, _>>()?;
    ensure!(!records.is_empty(), "it holds no results");
    Ok(records)
}

pub fn machine_of(csv: &str) -> &str {
    let first_line = without_bom(csv).lines().next().unwrap_or_default();
    first_line
        .strip_prefix('#')
        .map_or("an unrecorded machine", str::trim)
}

fn without_bom(text: &str) -> &str {
    text.trim_start_matches('\u{feff}')
}

/// Writes the whole file or leaves the old one.
pub fn replace(path: &Path, contents: &str) -> Result<()> {
    let write = || -> Result<()> {
        let mut file = tempfile::Builder::new()
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(path.parent().unwrap_or(Path::new(".")))?;
        file.write_all(contents.as_bytes())?;
        file.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
