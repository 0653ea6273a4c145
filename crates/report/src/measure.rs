//! What each part asks of the harness or the simulator.

use crate::machine;
use crate::options::{Options, Part};
use anyhow::{Context, Result, ensure};
use std::path::Path;
use std::process::{Command, Stdio};

/// Milliseconds in a run, and rounds.
type Effort = (u32, u32);

/// Ratios that are quoted need more rounds than points on a curve do.
const TABLE_EFFORT: Effort = (40, 7);
const PLOT_EFFORT: Effort = (25, 3);
const QUICK_EFFORT: Effort = (15, 1);

const THROUGHPUT_CASES: [&str; 6] = [
    "--family rwlock --writes 0",
    "--family rwlock --writes 10 --steps 10/10",
    "--family mutex",
    "--family mutex --steps 20/100",
    "--family ticket,mcs --steps 20/100",
    "--family barrier,logbarrier",
];

/// Those that serve more than two threads.
const CLASSIC_CASES: [&str; 1] =
    ["--family anderson,graunke_thakkar,bakery,tournament --steps 20/100"];

const CROSSOVER_GRID: &str = "--family rwlock --writes 0,1,5,10,25,50,100 \
    --steps 0/100,30/100,100/100,300/100,1000/100,10000/100";

/// Each baseline is second in its panel, where it gets glibc's colour.
const SCALING_CASES: [&str; 2] = [
    "--threads-per-core 1,4 --algorithm mutex,futex-mutex,rwlock-read,futex-rwlock-read,rwlock,\
     futex-rwlock,condition,futex-condition,barrier,futex-barrier,log-barrier",
    "--algorithm ticket,mcs,ttas,hemlock,cna",
];

/// The part's CSV.
pub fn part(part: Part, options: &Options) -> Result<String> {
    let (effort, cases) = match part {
        Part::Targets => (TABLE_EFFORT, vec!["--with-target --peers targets".into()]),
        Part::Barriers => (PLOT_EFFORT, vec!["x1000 --peers glibc,book".into()]),
        Part::Throughput => (PLOT_EFFORT, against_threads(&THROUGHPUT_CASES)),
        Part::Classic => (PLOT_EFFORT, against_threads(&CLASSIC_CASES)),
        Part::Crossover => {
            let threads = machine::cores().max(2);
            let cases = ["mylib", "glibc"].map(|library| {
                format!(
                    "{CROSSOVER_GRID} --threads {threads} --subject {library} --peers {library}:mutex"
                )
            });
            (PLOT_EFFORT, cases.into())
        }
        Part::Scaling => {
            let size = match options.quick {
                true => "--cores 2,16,64 --ms 2",
                false => "--cores 2,4,8,16,32,64,192 --ms 20",
            };
            let runs = SCALING_CASES.map(|case| format!("simulate --format csv {size} {case}"));
            return csv_from(&options.mylib, runs);
        }
        Part::Rmr => {
            let threads = doubling(2, if options.quick { 64 } else { 1024 });
            return csv_from(
                &options.mylib,
                [format!("rmr --format csv --threads {threads}")],
            );
        }
    };
    let (ms, rounds) = if options.quick { QUICK_EFFORT } else { effort };
    let (ms, rounds) = (options.ms.unwrap_or(ms), options.rounds.unwrap_or(rounds));
    let runs = cases
        .iter()
        .map(|case| format!("--csv - --ms {ms} --rounds {rounds} {case}"));
    let csv = csv_from(&options.bench, runs)?;
    Ok(format!("# {}\n{csv}", machine::describe()))
}

/// Goes well past the number of cores, where locks that only spin collapse. A barrier for one
/// thread does nothing, and would squash the rest of its curve.
fn against_threads(cases: &[&str]) -> Vec<String> {
    let threads = doubling(1, (4 * machine::cores()).max(32));
    let with_threads = |case| format!("{case} --threads {threads} --skip *barrier/t1");
    cases.iter().map(with_threads).collect()
}

/// "first,2·first,…", up to `last`.
fn doubling(first: usize, last: usize) -> String {
    let counts = std::iter::successors(Some(first), |n| Some(2 * n)).take_while(|&n| n <= last);
    counts.map(|n| n.to_string()).collect::<Vec<_>>().join(",")
}

/// Runs the program with each set of arguments, and joins the tables under one heading.
fn csv_from(program: &Path, runs: impl IntoIterator<Item = String>) -> Result<String> {
    let mut csv = String::new();
    for arguments in runs {
        let output = Command::new(program)
            .args(arguments.split_whitespace())
            .stderr(Stdio::inherit())
            .output()
            .with_context(|| {
                format!("cannot run {} (`make report` builds it)", program.display())
            })?;
        ensure!(
            output.status.success(),
            "`{} {arguments}` ended with {}",
            program.display(),
            output.status
        );
        let headings = usize::from(!csv.is_empty());
        for line in String::from_utf8(output.stdout)?.lines().skip(headings) {
            csv.extend([line, "\n"]);
        }
    }
    Ok(csv)
}
