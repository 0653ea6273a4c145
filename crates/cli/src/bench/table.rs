//! The tables: a subject and its peers, locks against glibc, and the brief one.

use super::comparison::{Comparison, Line, Score};
use super::options::Args;
use super::rows::{self, LOCK_BOUND_TARGET, Row};
use super::runner::{CPU, LONGEST_WAIT, MEDIAN, P99, SLOWEST_SHARE, TIME};
use super::workloads::{Kind, Workloads};

/// Each column's width. A negative one is set to the left.
const PEERS: &[isize] = &[-38, -15, 8, 8, 7, 9, 7, -13, 0];
/// A remark takes the place of the four figures.
const REMARK: &[isize] = &[-54, -35, 7, -13, 0];
const AGAINST_GLIBC: &[isize] = &[-27, -10, 8, 8, 8, 8, 7, 7, 7, -11, 0];
const BRIEF: &[isize] = &[-46, 9, 9, 7, 9, 9, 7];

fn lay_out(widths: &[isize], cells: &[impl AsRef<str>]) -> String {
    let cells = cells.iter().map(AsRef::as_ref).zip(widths);
    let cells = cells.map(|(cell, width)| match width.unsigned_abs() {
        columns if *width < 0 => format!("{cell:<columns$} "),
        columns => format!("{cell:>columns$} "),
    });
    cells.collect::<String>().trim_end().to_owned() + "\n"
}

fn three_digits(value: f64) -> String {
    let decimals = [99.95, 9.995, 0.1].iter().filter(|it| value < **it).count();
    format!("{value:.decimals$}")
}

fn duration(ns: Option<f64>) -> String {
    let Some(ns) = ns else { return String::new() };
    let units = [(1.0, "ns"), (1e3, "us"), (1e6, "ms")];
    let (size, unit) = units
        .into_iter()
        .find(|it| ns / it.0 < 999.5)
        .unwrap_or((1e9, "s "));
    format!("{} {unit}", three_digits(ns / size))
}

fn percentage(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

fn times(ratio: &Score) -> String {
    ratio
        .value()
        .map_or(String::new(), |it| three_digits(it) + "x")
}

fn range(score: &Score, show: fn(f64) -> String) -> String {
    (score.spread).map_or(String::new(), |it| {
        show(it.lowest) + "-" + &show(it.highest)
    })
}

fn ratio_cells(ratio: &Score) -> [String; 3] {
    let target = |it: f64| format!("{}x {}", (it * 1e3).round() / 1e3, ratio.verdict());
    [
        times(ratio),
        range(ratio, three_digits),
        ratio.target.map_or(String::new(), target),
    ]
}

/// The table against glibc has room for its longest label, which may be a plug-in's path.
fn against_glibc_widths(args: &Args) -> Vec<isize> {
    let mut widths = AGAINST_GLIBC.to_vec();
    let labels = args
        .with
        .iter()
        .map(|name| -(name.chars().count() as isize));
    widths[1] = labels.fold(widths[1], isize::min);
    widths
}

pub fn heading(args: &Args, machine: &str, cores: u32) -> String {
    const UNITS: &str =
        "Time and CPU are for one operation, one run of a program, or all N barriers of an xN row.";
    let subject = args.subject.as_deref().unwrap_or("mylib");
    if args.brief {
        return format!("{:46} {:-^27} {:-^27}\n", "", " time ", " CPU ")
            + &lay_out(
                BRIEF,
                &["", "glibc", subject, "gain", "glibc", subject, "gain"],
            );
    }
    if !args.with.is_empty() {
        let names = "row,lock,time,CPU,p99 wait,max wait,time,CPU,p99,time spread,verdict on time";
        let widths = against_glibc_widths(args);
        let indent: usize = widths[..6].iter().map(|it| it.unsigned_abs() + 1).sum();
        let gains = format!("{:indent$}{:-^23}", "", " gain in ");
        return format!(
            "{machine}.\n{UNITS}\nA gain is glibc's figure divided by the lock's, so above 1 is better.\n\
             `mylib` is the library's API. The other locks run pthreads code under the preload.\n\n{gains}\n"
        ) + &lay_out(&widths, &names.split(',').collect::<Vec<_>>());
    }
    let caveat = if cores == 1 {
        " The targets are meant for two cores or more."
    } else {
        ""
    };
    let names = "row,lock,time,CPU,slowest,max wait,ratio,spread,target";
    format!(
        "{machine}.{caveat}\nRatio: the peer's time divided by {subject}'s, so above 1 {subject} is faster.\n{UNITS}\n\n"
    ) + &lay_out(PEERS, &names.split(',').collect::<Vec<_>>())
}

pub fn row(Comparison { plan, lines, .. }: &Comparison, args: &Args) -> String {
    let row = &plan.row;
    if args.brief {
        return lines
            .get(1)
            .map_or(String::new(), |peer| brief(row, &lines[0], peer));
    }
    let widths = if plan.is_against_glibc {
        &against_glibc_widths(args)
    } else {
        PEERS
    };
    let mut text = String::new();
    for (index, line) in lines.iter().enumerate() {
        let name = if index == 0 { &row.name } else { "" };
        let mut cells = vec![name.into(), line.entrant.label(row)];
        let total = |cost: usize| line.figures[cost].map(|ns| ns * f64::from(row.episodes.max(1)));
        if line.outcome != "ok" {
            cells.push(line.outcome.into());
            text += &lay_out(widths, &cells);
            continue;
        }
        cells.extend([TIME, CPU].map(total).map(duration));
        if plan.is_against_glibc {
            cells.extend([P99, LONGEST_WAIT].map(|at| duration(line.figures[at])));
            cells.extend([TIME, CPU, P99].map(|cost| times(&line.ratios[cost])));
            cells.push(range(&line.ratios[TIME], three_digits));
            cells.extend(line.difference.map(|verdict| verdict.words().into()));
            text += &lay_out(widths, &cells);
        } else {
            cells.push(line.figures[SLOWEST_SHARE].map_or(String::new(), percentage));
            cells.push(duration(line.figures[LONGEST_WAIT]));
            cells.extend(ratio_cells(&line.ratios[TIME]));
            text += &(lay_out(widths, &cells) + &remarks(line, row.kind));
        }
    }
    text
}

/// The further lines under a lock: its share if that has a target, and a shape's or a program's costs.
fn remarks(line: &Line, kind: Kind) -> String {
    let remark = |label: String, cells: [String; 3]| {
        lay_out(REMARK, &[&[String::new(), label], &cells[..]].concat())
    };
    let mut text = String::new();
    if let (Some(share), Some(target)) = (line.share.value(), line.share.target) {
        let target = format!("{} {}", percentage(target), line.share.verdict());
        let cells = [percentage(share), range(&line.share, percentage), target];
        text += &remark("  slowest thread's share".into(), cells);
    }
    for (cost, label) in [
        (CPU, "CPU"),
        (MEDIAN, "median latency"),
        (P99, "99th percentile"),
    ] {
        let shown = if cost == CPU {
            line.ratios[CPU].value()
        } else {
            line.figures[cost]
        };
        if shown.is_some() && matches!(kind, Kind::Shape | Kind::Program) {
            let label = format!("  {label:<15} {:>8}", duration(line.figures[cost]));
            text += &remark(label, ratio_cells(&line.ratios[cost]));
        }
    }
    text
}

fn brief(row: &Row, ours: &Line, glibc: &Line) -> String {
    let name = row.caption.unwrap_or(&row.name);
    if let Some(failed) = [ours, glibc].into_iter().find(|line| line.outcome != "ok") {
        return format!(
            "{name:<46} {}: {}\n",
            failed.entrant.library(),
            failed.outcome
        );
    }
    let mut cells = vec![name.to_owned()];
    for cost in [TIME, CPU] {
        cells.extend([glibc, ours].map(|line| duration(line.figures[cost])));
        cells.push(times(&glibc.ratios[cost]));
    }
    lay_out(BRIEF, &cells)
}

/// The programs' mean, the count of targets, and the targets that this build cannot try.
pub fn summary(all: &[Comparison], args: &Args, workloads: &Workloads) -> String {
    let mut text = String::new();
    if args.brief || !args.with.is_empty() {
        return text;
    }
    let targets = all.iter().flat_map(Comparison::targets);
    let mut are_met: Vec<_> = targets.map(|score| score.verdict() == "met").collect();
    let programs = all.iter().filter(|it| it.plan.row.is_lock_bound());
    let glibc = programs
        .flat_map(|it| &it.lines)
        .filter(|it| it.entrant.library() == "glibc");
    let ratios = glibc.filter_map(|it| Some([it.ratios[TIME].value()?, it.ratios[CPU].value()?]));
    let ratios: Vec<_> = ratios.collect();
    if let count @ 1.. = ratios.len() {
        let mean = |cost: usize| {
            ratios
                .iter()
                .map(|it| it[cost])
                .product::<f64>()
                .powf(1.0 / count as f64)
        };
        let (time, cpu) = (mean(TIME), mean(CPU));
        let of = rows::standard(workloads)
            .into_iter()
            .filter(Row::is_lock_bound)
            .count();
        text += &format!(
            "\nGeometric mean of {count} of the {of} lock-bound programs: time {time:.2}x, CPU {cpu:.2}x"
        );
        // The mean has a target only when it is of them all.
        if count == of {
            let is_met = time >= LOCK_BOUND_TARGET;
            let verdict = if is_met { "met" } else { "missed" };
            text += &format!("; target {LOCK_BOUND_TARGET}x {verdict}");
            are_met.push(is_met);
        }
        text += ".\n";
    }
    if !are_met.is_empty() {
        let met = are_met.iter().filter(|is_met| **is_met).count();
        text += &format!("\n{met} of {} targets met.\n", are_met.len());
    }
    let peers = all.iter().flat_map(|it| &it.plan.row.targets);
    for (peer, _) in mylib_report::group_by(peers, |target| target.0) {
        if args.peers.is_empty() && !workloads.has(peer) {
            text += &format!("{peer} is not in this build, so its targets were not tried.\n");
        }
    }
    text
}
