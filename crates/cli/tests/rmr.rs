//! `mylib rmr`, as a user runs it. The counts themselves are tested in the simulator's crate.

#[path = "../../../tests/support/mod.rs"]
mod support;
#[path = "support/tables.rs"]
mod tables;

fn rows(args: &str) -> String {
    tables::printed(&format!("rmr {args}"))
}

#[test]
fn the_three_formats_hold_the_same_rows() {
    let csv = tables::in_every_format("rmr --algorithm kessels,barrier --model dsm --threads 2");
    assert_eq!(
        csv[0].join(","),
        "algorithm,model,threads,mean_rmr,max_rmr,critical_path"
    );
    assert_eq!(csv[1], ["kessels", "dsm", "2", "4.00", "4", ""]);
    assert_eq!((csv.len(), &*csv[2][0]), (3, "barrier"));
    assert!(csv[2][5].parse::<f64>().unwrap() > 0.0);
}

#[test]
fn the_defaults_leave_out_only_what_an_algorithm_cannot_serve() {
    let count = |args: &str| rows(args).lines().count() - 1;
    assert_eq!(count("--threads 2"), 16 * 2);
    assert_eq!(count("--threads 3"), 14 * 2);
    assert_eq!(count("--algorithm peterson"), 2);
    assert_eq!(count("--algorithm mcs --model cc"), 10);
}

#[test]
fn the_seed_alone_decides_the_counts() {
    let table = |seed| rows(&format!("--threads 19 --seed {seed}"));
    assert_eq!(table(5), table(5));
    assert_ne!(table(5), table(6));
}

#[test]
fn bad_options_are_refused_before_any_row_is_printed() {
    for (args, cause) in [
        ("--threads 2,1025", "1 to 1024 threads"),
        ("--threads 0", "1 to 1024 threads"),
        ("--threads -4", "1 to 1024 threads"),
        ("--threads 99999999999999999999", "1 to 1024 threads"),
        ("--threads 2,,4", "1 to 1024 threads"),
        (
            "--algorithm mcs,kessels --threads 2,3",
            "kessels takes 1 to 2 threads, not 3",
        ),
        ("--algorithm graunke_thakkar", "graunke-thakkar"),
        ("--algorithm futex-mutex", "log-barrier]"),
        ("--model numa", "cc, dsm"),
        ("--section 0", "--section"),
        ("--format xml", "table, csv, json"),
    ] {
        tables::assert_refused(&format!("rmr {args}"), cause);
    }
}
