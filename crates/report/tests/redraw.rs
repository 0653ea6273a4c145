//! Runs the command on small CSV files whose right results can be worked out by hand.

use std::fs;
use std::process::{Command, Output};
use tempfile::TempDir;

const TIMINGS: &str = "# 3 cores of Abacus
row,family,threads,writes_percent,inside,outside,locks,neighbours,episodes,rounds,role,library,lock,outcome,ns,cpu_ns,slowest_share,longest_wait_ns,ratio,ratio_min,ratio_max,target,verdict
a,rwlock,2,25,30,100,1,0,1000,7,subject,mylib,rwlock,ok,10,20,0.5,1500,,,,,
a,rwlock,2,25,30,100,1,0,1000,7,peer,glibc,mutex,ok,42.5,999.7,1,2e+06,4.25,4,12.34,7,missed
a,rwlock,2,25,30,100,1,0,1000,7,peer,ck,rwlock,hung,,,,,,,,3,
b,rwlock,4,25,30,100,1,0,1000,7,subject,mylib,rwlock,ok,20,40,1,100,,,,,
b,rwlock,4,25,30,100,1,0,1000,7,peer,glibc,mutex,ok,1,1,1,100,0.05,0.05,0.05,0.04,met
";

const RMRS: &str = "algorithm,model,threads,mean_rmr,max_rmr,critical_path
mcs,cc,2,4,5,
mcs,cc,64,4,5,
rwlock-read,cc,2,0,0,
barrier,cc,2,2,3,4
barrier,cc,64,2,3,130
";

fn folder_with(name: &str, csv: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(name), csv).unwrap();
    folder
}

fn report(folder: &TempDir, arguments: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_report"));
    command.arg("--out").arg(folder.path()).args(arguments);
    command.output().unwrap()
}

fn redraw(part: &str, csv: &str, result: &str) -> String {
    let folder = folder_with(&format!("{part}.csv"), csv);
    let output = report(&folder, &["--redraw", "--only", part]);
    assert!(output.status.success(), "{output:?}");
    fs::read_to_string(folder.path().join(result)).unwrap()
}

fn error_of(output: Output) -> String {
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

fn has_text(svg: &str, text: &str) -> bool {
    svg.lines().any(|line| line == text)
}

/// The heights of the dots in a picture, from the top, in the order drawn.
fn dot_depths(svg: &str) -> Vec<u32> {
    let depth = |line: &str| line.split_once("cy=\"")?.1.split_once('"')?.0.parse().ok();
    svg.lines().filter_map(depth).collect()
}

#[test]
fn the_table_pairs_each_target_with_our_line() {
    let table = redraw("targets", TIMINGS, "targets.md");
    assert!(table.contains("Measured on 3 cores of Abacus. 1 of 3 targets are met."));
    assert!(table.contains(
        "| `a` | glibc mutex | 4.25× | 4.00–12.3 | 7× | **missed** | 10.0 ns / 42.5 ns \
         | 20.0 ns / 1.00 µs | 1.50 µs / 2.00 ms | 50% / 100% |"
    ));
    assert!(table.contains("| `a` | ck | n/a | n/a–n/a | 3× | not judged (ok / hung) |"));
    assert!(table.contains("| `b` | glibc mutex | 0.050× |"));
}

#[test]
fn tails_and_shares_are_judged_too() {
    let added = [
        "",
        ",p99_ns,p99_ratio,p99_ratio_min,p99_ratio_max,p99_target,p99_verdict,\
         share_min,share_max,share_target,share_verdict",
        ",40000,,,,,,0.4,0.6,0.25,met",
        ",20000,0.5,0.25,2,0.6,missed,,,,",
    ];
    let lines = TIMINGS.lines().zip(added);
    let csv: String = lines.flat_map(|(line, more)| [line, more, "\n"]).collect();
    let table = redraw("targets", &csv, "targets.md");
    assert!(table.contains("1 of 3 targets are met."));
    assert!(table.contains("| `a` | Slowest thread's share | | 50.0% | 40.0–60.0 | 25% | met | |"));
    assert!(table.contains(
        "| `a` | 99th percentile | glibc mutex | 0.50× | 0.25–2.00 | 0.6× | **missed** \
         | 40.0 µs / 20.0 µs |"
    ));
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let saved = format!("\u{feff}{}", TIMINGS.replace('\n', "\r\n"));
    assert_eq!(
        redraw("targets", &saved, "targets.md"),
        redraw("targets", TIMINGS, "targets.md")
    );
}

#[test]
fn a_longer_time_is_higher_up_and_a_lower_throughput() {
    let times = dot_depths(&redraw("barriers", TIMINGS, "barriers-measured.svg"));
    assert!(matches!(times[..], [two, four] if four < two), "{times:?}");
    let rates = dot_depths(&redraw("throughput", TIMINGS, "throughput.svg"));
    assert!(
        matches!(rates[..], [_, _, two, four] if four > two),
        "{rates:?}"
    );
}

#[test]
fn the_crossover_is_plotted_by_share_of_reads() {
    let svg = redraw("crossover", TIMINGS, "rwlock-or-mutex.svg");
    assert!(
        ["4.25", "0.05", "75", "30"]
            .iter()
            .all(|t| has_text(&svg, t))
    );
}

#[test]
fn a_curve_at_zero_is_named_though_a_log_axis_cannot_show_it() {
    assert!(has_text(&redraw("rmr", RMRS, "rmr.svg"), "rwlock-read: 0"));
}

#[test]
fn only_barriers_have_a_critical_path() {
    let svg = redraw("rmr", RMRS, "barriers-simulated.svg");
    assert!(has_text(&svg, "barrier") && !has_text(&svg, "mcs"));
    assert_eq!(dot_depths(&svg).len(), 1 + 2);
}

#[test]
fn simulated_throughput_has_a_curve_for_each_load_on_a_core() {
    let csv = "algorithm,cores,threads,ns_per_op\nmutex,2,2,10\nmutex,2,8,10\nmutex,16,16,40\n";
    let svg = redraw("scaling", csv, "scaling.svg");
    assert!(has_text(&svg, "mutex ×4") && has_text(&svg, "simulated cores"));
    let rates = dot_depths(&svg);
    assert!(
        matches!(rates[..], [_, two, more] if more > two),
        "{rates:?}"
    );
}

#[test]
fn a_bad_file_is_named_with_the_cause() {
    for (csv, cause) in [
        (String::new(), "no results"),
        (TIMINGS.replace("42.5", "inf"), "inf is out of range"),
        (TIMINGS.replace("42.5", "fast"), "line: 4"),
        (TIMINGS.replace("cpu_ns", "cpu"), "`cpu_ns`"),
        (TIMINGS.replace(",ns,", ",time,"), "`ns`"),
    ] {
        let folder = folder_with("targets.csv", &csv);
        let error = error_of(report(&folder, &["--redraw", "--only", "targets"]));
        assert!(
            error.contains("targets.csv") && error.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn a_failed_measurement_keeps_the_last_one() {
    let folder = folder_with("targets.csv", TIMINGS);
    for (bench, cause) in [
        ("false", "exit status: 1"),
        ("no/bench", "cannot run no/bench"),
    ] {
        let error = error_of(report(&folder, &["--bench", bench]));
        assert!(error.contains(cause), "{error}");
    }
    let kept = fs::read_to_string(folder.path().join("targets.csv")).unwrap();
    assert_eq!(kept, TIMINGS);
}
