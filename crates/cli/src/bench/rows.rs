//! A row is a workload with all its values. Its name spells them, and rows.txt has the standard ones.

use std::str::FromStr;

use super::workloads::{Kind, Workloads};

const TABLE: &str = include_str!("rows.txt");
pub const MOST_THREADS: u32 = 4096;

/// What every shape must reach against glibc in time, CPU time, median latency and the 99th
/// percentile. They are under 1 only to leave room for noise.
pub const SHAPE_FLOORS: [f64; 4] = [0.93, 0.85, 0.7, 0.6];
/// A lock-bound program may use 1.1 times glibc's CPU time.
pub const LOCK_BOUND_CPU_FLOOR: f64 = 1.0 / 1.1;
/// For the geometric mean of all the lock-bound programs, against glibc.
pub const LOCK_BOUND_TARGET: f64 = 1.7;

#[derive(Clone, Default)]
pub struct Row {
    pub name: String,
    pub family: String,
    pub kind: Kind,
    pub threads: u32,
    /// Percent of the operations.
    pub writes: f64,
    /// Steps in and between critical sections.
    pub inside: u32,
    pub outside: u32,
    pub locks: u32,
    /// Busy processes.
    pub neighbours: u32,
    /// A barrier's fixed count; 0 to run by the clock.
    pub episodes: u32,
    /// The parameters of a shape or a structure.
    pub a: i64,
    pub b: i64,
    pub one_core: bool,
    /// Whether the subject is the preload, and not the library's own API.
    pub preload: bool,
    pub is_in_sweep: bool,
    /// Peers, with the ratio of time that the subject should reach against them.
    pub targets: Vec<(&'static str, Option<f64>)>,
    /// The target for the subject's slowest thread.
    pub least_share: Option<f64>,
    pub caption: Option<&'static str>,
    /// Of an example or a program. rows.txt explains the other two.
    pub command: &'static str,
    pub rival: Option<&'static str>,
    pub timer: Option<&'static str>,
}

/// Names come from rows.txt or from values that have been checked.
fn number<T: FromStr>(text: &str) -> T {
    let number = text.parse().ok();
    number.unwrap_or_else(|| panic!("\"{text}\" in a row is not a number"))
}

impl Row {
    fn of_family(family: &str, name: &str, workloads: &Workloads) -> Self {
        let kind = workloads.kind_of(family).expect("a known family");
        Self {
            name: name.into(),
            family: family.into(),
            kind,
            threads: 2,
            writes: if kind == Kind::Exclusive { 100.0 } else { 0.0 },
            locks: 1,
            preload: kind == Kind::Program,
            ..Self::default()
        }
    }

    pub fn named(name: &str, workloads: &Workloads) -> Self {
        let mut parts = name.trim_start_matches("shape/").split('/');
        let mut row = Self::of_family(parts.next().unwrap_or(name), name, workloads);
        for part in parts {
            let digit = part.find(|letter: char| letter.is_ascii_digit());
            match part.split_at(digit.unwrap_or(part.len())) {
                ("t", count) => row.threads = number(count),
                ("w" | "u", percent) => row.writes = number(percent),
                ("l", count) => row.locks = number(count),
                ("x", count) => row.episodes = number(count),
                ("busy", "") => row.neighbours = workloads.core_count(),
                ("busy", count) => row.neighbours = number(count),
                ("one-core", _) => row.one_core = true,
                ("keys", count) => row.a = number(count),
                ("steps", count) => row.inside = number(count),
                ("falling", _) => row.a = -1,
                ("even", _) => row.a = 0,
                ("rising", _) => row.a = 1,
                _ => {
                    let (first, second) = part.split_once('-').expect("a pair of numbers");
                    match row.kind {
                        Kind::Shape => (row.a, row.b) = (number(first), number(second)),
                        _ => (row.inside, row.outside) = (number(first), number(second)),
                    }
                }
            }
        }
        row
    }

    /// The row itself; but a shape gets its floor, and a twin that runs under the preload.
    pub fn with_twin(mut self) -> Vec<Self> {
        if self.kind != Kind::Shape {
            return vec![self];
        }
        if self.targets.is_empty() {
            self.targets.push(("glibc", Some(SHAPE_FLOORS[0])));
        }
        let mut twin = self.clone();
        twin.name += "/preload";
        twin.preload = true;
        vec![self, twin]
    }

    pub fn has_target(&self) -> bool {
        self.targets.iter().any(|(_, ratio)| ratio.is_some())
    }

    pub fn is_lock_bound(&self) -> bool {
        self.kind == Kind::Program && self.has_target()
    }

    fn set(&mut self, setting: &'static str) {
        match setting.split_once('=') {
            Some(("threads", count)) => self.threads = number(count),
            Some(("share", share)) => self.least_share = Some(number(share)),
            Some(("timer", line)) => self.timer = Some(line),
            Some((peer, ratio)) => self.targets.push((peer, Some(number(ratio)))),
            None => self.targets.push((setting, None)),
        }
    }
}

/// Expands braces, as a shell does. They do not nest.
pub fn expand(pattern: &str) -> Vec<String> {
    let Some((before, rest)) = pattern.split_once('{') else {
        return vec![pattern.into()];
    };
    let (choices, after) = rest.split_once('}').expect("a closing brace");
    let choices = choices.split(',');
    (choices.flat_map(|choice| expand(&format!("{before}{choice}{after}")))).collect()
}

/// The lines under a heading of the table, split at their bars.
fn section(heading: &str) -> impl Iterator<Item = Vec<&'static str>> {
    let lines = TABLE
        .lines()
        .filter(|it| !it.is_empty() && !it.starts_with('#'));
    (lines
        .skip_while(move |line| *line != format!("[{heading}]"))
        .skip(1))
    .take_while(|line| !line.starts_with('['))
    .map(|line| line.split('|').map(str::trim).collect())
}

pub fn standard(workloads: &Workloads) -> Vec<Row> {
    let mut rows = Vec::new();
    for heading in ["workloads", "example", "program"] {
        for fields in section(heading) {
            let words: Vec<_> = fields[0].split_whitespace().collect();
            for name in expand(&words[0].replace("CORES", &workloads.core_count().to_string())) {
                let mut row = match fields.get(1) {
                    None => Row::named(&name, workloads),
                    Some(command) => Row {
                        command,
                        rival: fields.get(2).copied(),
                        ..Row::of_family(heading, &name, workloads)
                    },
                };
                words[1..].iter().for_each(|setting| row.set(setting));
                rows.extend(row.with_twin());
            }
        }
    }
    rows
}

/// Those of the rows that the demo shows, in its order.
pub fn demo(rows: &[Row]) -> impl Iterator<Item = Row> {
    section("demo").filter_map(|fields| {
        let row = rows.iter().find(|row| row.name == fields[0])?.clone();
        let caption = Some(fields[1]);
        Some(Row { caption, ..row })
    })
}

pub fn sweep(workloads: &Workloads) -> impl Iterator<Item = Row> {
    let several = several_threads(workloads.core_count());
    let names = section("sweep").flat_map(move |it| expand(&it[0].replace("SEVERAL", &several)));
    names.map(|name| Row {
        is_in_sweep: true,
        ..Row::named(&name, workloads)
    })
}

fn several_threads(cores: u32) -> String {
    let is_wanted = |count: &u32| count.is_power_of_two() || count.is_multiple_of(cores);
    let counts = (2..=MOST_THREADS.min(2 * cores)).filter(is_wanted);
    let counts: Vec<_> = counts.map(|count| count.to_string()).collect();
    counts.join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sweep_reaches_the_cores_and_twice_the_cores() {
        assert_eq!(several_threads(1), "2");
        assert_eq!(several_threads(2), "2,4");
        assert_eq!(several_threads(12), "2,4,8,12,16,24");
    }
}
