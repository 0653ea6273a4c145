//! Running the commands that print tables.

use crate::support::with_watchdog;
use std::process::{Command, Output};

fn run(args: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mylib"));
    with_watchdog(|| command.args(args.split(' ')).output().unwrap())
}

pub fn printed(args: &str) -> String {
    let output = run(args);
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
    String::from_utf8(output.stdout).unwrap()
}

pub fn assert_refused(args: &str, cause: &str) {
    let output = run(args);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        !output.status.success() && output.stdout.is_empty(),
        "{args}: {output:?}"
    );
    assert!(message.contains(cause), "{args}: {message}");
}

/// The heading and the rows, once the three formats have been seen to agree on them.
pub fn in_every_format(args: &str) -> Vec<Vec<String>> {
    let [csv, table, json] =
        ["csv", "table", "json"].map(|format| printed(&format!("{args} --format {format}")));
    let csv: Vec<Vec<_>> = (csv.lines())
        .map(|line| line.split(',').map(String::from).collect())
        .collect();

    let fields = csv.concat().into_iter().filter(|field| !field.is_empty());
    assert!(table.split_whitespace().eq(fields), "{table}");

    let json: Vec<serde_json::Value> = serde_json::from_str(&json).unwrap();
    assert_eq!(json.len(), csv.len() - 1);
    for (object, row) in json.iter().zip(&csv[1..]) {
        for (key, field) in csv[0].iter().zip(row) {
            match field.parse::<f64>() {
                Ok(number) => assert_eq!(object[key].as_f64(), Some(number)),
                Err(_) if field.is_empty() => assert!(object[key].is_null()),
                Err(_) => assert_eq!(object[key], *field),
            }
        }
    }
    csv
}
