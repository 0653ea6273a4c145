//! A profile as folded stacks, and the flame graph of those.

use std::collections::BTreeMap;
use std::io::{Result, Write};

use inferno::flamegraph;

use super::groups::Report;

/// Lines of `waiting;OUTER;...;INNER;[LOCK] NANOSECONDS`, and the same under `holding`.
pub fn fold(report: &Report) -> Vec<String> {
    let mut totals = BTreeMap::<String, u64>::new();
    for group in &report.groups {
        for (root, sites) in [("waiting", &group.waiters), ("holding", &group.holders)] {
            for site in sites.iter().filter(|site| site.times.total_ns != 0) {
                let frames = site.stack.iter().rev();
                let functions =
                    frames.map(|frame| frame.function.as_ref().unwrap_or(&frame.location));
                let lock = format!("[{}]", group.title());
                // A semicolon, as in Rust's `[u8; 4]`, would start another frame.
                let names: Vec<_> = functions
                    .chain([&lock])
                    .map(|name| name.replace(';', ":"))
                    .collect();
                *totals
                    .entry(format!("{root};{}", names.join(";")))
                    .or_default() += site.times.total_ns;
            }
        }
    }
    (totals
        .iter()
        .map(|(stack, total)| format!("{stack} {total}")))
    .collect()
}

pub fn draw(report: &Report, mut out: impl Write) -> Result<()> {
    const NOTHING: &str = r#"<svg xmlns="http://www.w3.org/2000/svg" width="400" height="40"><text x="10" y="25">No thread has waited for a lock.</text></svg>"#;
    let lines = fold(report);
    if lines.is_empty() {
        return writeln!(out, "{NOTHING}");
    }
    let mut options = flamegraph::Options::default();
    options.title = "Waiting for locks, and holding them while others wait".into();
    options.count_name = "ns".into();
    options.deterministic = true;
    flamegraph::from_lines(&mut options, lines.iter().map(String::as_str), out)
}
