//! CSV and JSON, which have the same record for each lock in each row.

use anyhow::Result;
use serde_json::{Map, Value, json};

use super::comparison::{Comparison, Line, Score};
use super::runner::{CPU, LONGEST_WAIT, MEDIAN, P99, SLOWEST_SHARE, TIME};

/// The columns of `--csv`.
pub const COLUMNS: &str = "row,family,threads,writes_percent,inside,outside,locks,neighbours,\
    episodes,rounds,role,library,lock,outcome,ns,cpu_ns,slowest_share,longest_wait_ns,\
    ratio,ratio_min,ratio_max,target,verdict,\
    cpu_ratio,cpu_ratio_min,cpu_ratio_max,cpu_target,cpu_verdict,\
    p50_ratio,p50_ratio_min,p50_ratio_max,p50_target,p50_verdict,\
    p99_ratio,p99_ratio_min,p99_ratio_max,p99_target,p99_verdict,\
    p50_ns,p99_ns,share_min,share_max,share_target,share_verdict,a,b,one_core";
/// `--format` has these too.
pub const FURTHER_COLUMNS: &str = ",difference,machine";

/// To six significant digits. A whole number has no decimal point.
fn number(value: Option<f64>) -> Value {
    match value.and_then(|value| format!("{value:.5e}").parse::<f64>().ok()) {
        Some(value) if value.fract() == 0.0 => json!(value as i64),
        value => json!(value),
    }
}

/// All of it but its value.
fn range_and_verdict(score: &Score) -> [Value; 4] {
    [
        number(score.spread.map(|spread| spread.lowest)),
        number(score.spread.map(|spread| spread.highest)),
        number(score.target),
        json!(Some(score.verdict()).filter(|verdict| !verdict.is_empty())),
    ]
}

fn record(comparison: &Comparison, line: &Line, machine: &str) -> Vec<Value> {
    let row = &comparison.plan.row;
    let figure = |at: usize| number(line.figures[at]);
    let role = if line.is_subject { "subject" } else { "peer" };
    let mut values = vec![json!(row.name), json!(row.family), json!(row.threads)];
    values.push(number(Some(row.writes)));
    values.extend(
        [
            row.inside,
            row.outside,
            row.locks,
            row.neighbours,
            row.episodes,
        ]
        .map(Value::from),
    );
    values.push(json!(comparison.rounds));
    values.extend(
        [
            role,
            line.entrant.library(),
            &line.entrant.lock.family,
            line.outcome,
        ]
        .map(Value::from),
    );
    values.extend([TIME, CPU, SLOWEST_SHARE, LONGEST_WAIT].map(figure));
    for ratio in &line.ratios {
        values.push(number(ratio.value()));
        values.extend(range_and_verdict(ratio));
    }
    values.extend([MEDIAN, P99].map(figure));
    values.extend(range_and_verdict(&line.share));
    values.extend([row.a, row.b, row.one_core.into()].map(Value::from));
    values.extend([json!(line.difference.map(|it| it.words())), json!(machine)]);
    values
}

/// The row's lines. They have the further columns if the machine is given.
pub fn csv(comparison: &Comparison, machine: Option<&str>) -> Result<String> {
    let columns = machine.map_or(COLUMNS.split(',').count(), |_| usize::MAX);
    let mut out = csv::Writer::from_writer(Vec::new());
    for line in &comparison.lines {
        let values = record(comparison, line, machine.unwrap_or_default());
        out.write_record(values.into_iter().take(columns).map(|value| match value {
            Value::Null => String::new(),
            Value::String(text) => text,
            number => number.to_string(),
        }))?;
    }
    Ok(String::from_utf8(out.into_inner()?)?)
}

pub fn json(all: &[Comparison], machine: &str) -> String {
    let columns = format!("{COLUMNS}{FURTHER_COLUMNS}");
    let mut results: Vec<Map<_, _>> = Vec::new();
    for comparison in all {
        for line in &comparison.lines {
            let fields = columns
                .split(',')
                .map(String::from)
                .zip(record(comparison, line, machine));
            results.push(fields.filter(|(name, _)| name != "machine").collect());
        }
    }
    format!("{:#}\n", json!({"machine": machine, "results": results}))
}
