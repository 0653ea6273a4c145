//! `mylib simulate`, as a user runs it. The figures themselves are tested in the simulator's crate.

#[path = "../../../tests/support/mod.rs"]
mod support;
#[path = "support/tables.rs"]
mod tables;

use serde_json::Value;

fn rows(args: &str) -> Vec<Value> {
    let json = tables::printed(&format!("simulate --ms 1 --format json {args}"));
    serde_json::from_str(&json).unwrap()
}

fn column(args: &str, name: &str) -> String {
    let fields: Vec<_> = rows(args).iter().map(|row| row[name].to_string()).collect();
    fields.join(" ").replace('"', "")
}

fn time(args: &str) -> f64 {
    column(args, "ns_per_op").parse().unwrap()
}

#[test]
fn the_three_formats_hold_the_same_rows() {
    let csv = tables::in_every_format("simulate --algorithm mutex,futex-mutex --cores 2,5 --ms 1");
    assert_eq!(
        csv[0].join(","),
        "algorithm,workload,cores,sockets,threads,ns_per_op,cpu_ns_per_op,p50_ns,p99_ns,\
         wakes_per_op,simulated_ms"
    );
    assert_eq!(csv.len(), 5);
    assert_eq!(csv[4][..5], ["futex-mutex", "saturated", "5", "1", "5"]);
}

#[test]
fn threads_follow_the_cores_unless_they_are_given() {
    let threads = |args| column(&format!("--algorithm mutex --cores 2,3{args}"), "threads");
    assert_eq!(threads(""), "2 3");
    assert_eq!(threads(" --threads 7"), "7 7");
    assert_eq!(threads(" --threads-per-core 1,4"), "2 8 3 12");
}

#[test]
fn a_workload_chooses_its_primitives() {
    let algorithms = |workload| column(&format!("--cores 2 --workload {workload}"), "algorithm");
    assert_eq!(algorithms("phases"), "barrier log-barrier futex-barrier");
    assert_eq!(algorithms("pool"), "condition futex-condition");
    assert_eq!(algorithms("config"), "rwlock futex-rwlock");
}

#[test]
fn the_seed_alone_decides_the_rows() {
    let rows = |seed| rows(&format!("--cores 3 --threads 7 --seed {seed}"));
    assert_eq!(rows(5), rows(5));
    assert_ne!(rows(5), rows(6));
}

#[test]
fn each_option_reaches_the_simulation() {
    const READS: &str = "--algorithm futex-rwlock --cores 8 --writes 0";
    for more in ["--sockets 2", "--cost transfer=2000", "--params 90000/0"] {
        assert!(
            time(&format!("{READS} {more}")) > 1.5 * time(READS),
            "{more}"
        );
    }
    const OURS: &str = "--algorithm rwlock --cores 8 --writes";
    assert!(time(&format!("{OURS} 50")) > 3.0 * time(&format!("{OURS} 0")));
}

#[test]
fn bad_options_are_refused_before_any_row_is_printed() {
    for (args, cause) in [
        ("--cores 2,257", "1 to 256 cores"),
        ("--cores 0", "1 to 256 cores"),
        ("--threads -4", "1 to 1024 threads"),
        ("--threads-per-core 6", "1 to 1024 threads, not 1152"),
        ("--threads 2 --threads-per-core 2", "cannot be used with"),
        ("--cores 8,2 --sockets 4", "1 to 2 sockets, not 4"),
        ("--algorithm mcs,kessels --cores 3", "1 to 2 threads, not 3"),
        ("--algorithm futex", "futex-mutex"),
        ("--workload churn", "saturated"),
        ("--workload phases --algorithm mutex", "needs a barrier"),
        ("--workload queue --algorithm barrier", "needs a lock"),
        ("--workload pool --cores 2,1", "at least 2 threads"),
        ("--workload buckets --params 0/1", "1 to 100000 locks"),
        ("--workload queue --params 1/1", "has no B"),
        ("--params 20", "as in 20/100"),
        ("--writes NaN", "0 to 100"),
        ("--cost speed=1", "transfer"),
        ("--cost transfer=0", "whole nanoseconds"),
        ("--cost slice=1", "a slice must be"),
        ("--ms 0", "1 to 100000 milliseconds"),
    ] {
        tables::assert_refused(&format!("simulate {args}"), cause);
    }
}
