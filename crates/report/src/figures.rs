//! What each picture shows.

use crate::data::{Amount, RmrCount, Simulation, Timing};
use crate::heat_map::{Cell, HeatMap};
use crate::line_chart::{Curve, LineChart};
use crate::page;
use anyhow::Result;
use mylib_report::group_by;

/// In the palette's order, so that a library has one colour in every picture. Any other has black.
const LIBRARIES: [&str; 9] = [
    "mylib",
    "glibc",
    "book",
    "ck",
    "nsync",
    "parking_lot",
    "empty",
    "abseil",
    "tbb",
];
const BLACK: usize = 6;

/// The processors of the machine behind the textbook's figure 7.3.
const BOOK_PROCESSORS: u32 = 32;

fn timing_curve(name: String, timings: &[&Timing], y: fn(&Timing, f64) -> f64) -> Curve {
    let colour = LIBRARIES.iter().position(|&l| l == timings[0].library);
    let point = |t: &&Timing| Some((f64::from(t.threads), y(t, t.ns?.0)));
    Curve {
        name,
        colour: colour.unwrap_or(BLACK),
        dashed: false,
        points: timings.iter().filter_map(point).collect(),
    }
}

pub fn measured_barriers(timings: &[Timing], machine: &str) -> Result<String> {
    // glibc has one barrier, which both families' rows measure.
    let own_kind = timings.iter().filter(|timing| timing.lock == timing.family);
    let curves = group_by(own_kind, |t| (&t.library, t.lock == "logbarrier"))
        .into_iter()
        .map(|((library, is_log), timings)| {
            let name = format!("{library}, {}", if is_log { "log" } else { "linear" });
            Curve {
                dashed: is_log,
                ..timing_curve(name, &timings, |t, ns| ns * f64::from(t.episodes) / 1e6)
            }
        });
    let chart = LineChart {
        title: "Lower is better".into(),
        x_label: "threads",
        y_label: "milliseconds",
        logarithmic: true,
        curves: curves.collect(),
    };
    page::draw("The time of 1000 barriers, measured", machine, &[chart])
}

fn workload(timing: &Timing) -> String {
    let (family, steps) = (
        &timing.family,
        format!("{}/{}", timing.inside, timing.outside),
    );
    match family.as_str() {
        "barrier" | "logbarrier" => family.clone(),
        "rwlock" => format!(
            "{family}, {}% writes, steps {steps}",
            timing.writes_percent.0
        ),
        _ => format!("{family}, steps {steps}"),
    }
}

pub fn throughput(timings: &[Timing], machine: &str) -> Result<String> {
    let chart = |(title, timings): (String, Vec<&Timing>)| LineChart {
        title,
        x_label: "threads",
        y_label: "million operations a second",
        logarithmic: true,
        curves: group_by(timings, |timing| timing.contender())
            .into_iter()
            .map(|(name, timings)| timing_curve(name, &timings, |_, ns| 1e3 / ns))
            .collect(),
    };
    let workloads = group_by(timings, |timing| workload(timing));
    let charts: Vec<_> = workloads.into_iter().map(chart).collect();
    let note = format!("Higher is better. ck only spins, so it stops at the last core. {machine}");
    page::draw("Throughput against threads", &note, &charts)
}

pub fn crossover(timings: &[Timing], machine: &str) -> Result<String> {
    let mutexes = timings.iter().filter(|timing| timing.ratio.is_some());
    let cell = |timing: &Timing| {
        Some(Cell {
            x: 100.0 - timing.writes_percent.0,
            y: f64::from(timing.inside),
            ratio: timing.ratio?.0,
        })
    };
    let maps: Vec<_> = group_by(mutexes, |t| (&t.library, t.threads, t.outside))
        .into_iter()
        .map(|((library, threads, outside), timings)| HeatMap {
            title: format!("{library}: {threads} threads, {outside} steps between sections"),
            x_label: "percent of sections that only read",
            y_label: "steps in a section",
            cells: timings.into_iter().filter_map(cell).collect(),
        })
        .collect();
    let note = format!(
        "The mutex's time divided by the rwlock's: the rwlock wins where it is blue. {machine}"
    );
    page::draw("Where an rwlock overtakes a mutex", &note, &maps)
}

fn rmr_curves<'a>(
    counts: impl Iterator<Item = &'a RmrCount>,
    y: fn(&RmrCount) -> Option<Amount>,
) -> Vec<Curve> {
    let point = |count: &RmrCount| Some((f64::from(count.threads), y(count)?.0));
    group_by(counts, |count| &count.algorithm)
        .into_iter()
        .enumerate()
        .map(|(index, (name, counts))| Curve {
            name: name.clone(),
            colour: index,
            // Curves that coincide can then both be seen.
            dashed: index % 2 == 1,
            points: counts.into_iter().filter_map(point).collect(),
        })
        .collect()
}

fn rmr_group(count: &RmrCount) -> &'static str {
    match count.algorithm.as_str() {
        name if name == "mutex" || name.contains("rwlock") || name.contains("barrier") => {
            "Mutex, rwlock and barriers"
        }
        _ => "Classic locks",
    }
}

pub fn rmrs(counts: &[RmrCount]) -> Result<String> {
    let mut charts = Vec::new();
    for (group, counts) in group_by(counts, |count| rmr_group(count)) {
        for (model, counts) in group_by(counts, |count| &count.model) {
            let mut curves = rmr_curves(counts.into_iter(), |count| Some(count.mean_rmr));
            for curve in &mut curves {
                if curve.points.iter().all(|&(_, rmrs)| rmrs == 0.0) {
                    curve.name += ": 0";
                }
            }
            charts.push(LineChart {
                title: format!("{group}, {} model", model.to_uppercase()),
                x_label: "threads",
                y_label: "mean RMRs in a passage",
                logarithmic: true,
                curves,
            });
        }
    }
    let note = "Simulated, with a processor for each thread and all contending. \
                CC: cache-coherent. DSM: distributed shared memory. Lower is better.";
    page::draw("Remote memory references against threads", note, &charts)
}

pub fn simulated_barriers(counts: &[RmrCount]) -> Result<String> {
    let chart = |title: &str, most_threads, logarithmic| LineChart {
        title: title.into(),
        x_label: "threads",
        y_label: "critical path, in remote references",
        logarithmic,
        curves: rmr_curves(
            counts.iter().filter(|count| {
                count.critical_path.is_some()
                    && count.model == "cc"
                    && count.threads <= most_threads
            }),
            |count| count.critical_path,
        ),
    };
    let charts = [
        chart("As far as the textbook's machine", BOOK_PROCESSORS, false),
        chart("Beyond it, on logarithmic axes", u32::MAX, true),
    ];
    let note = "The library's own barriers, with a cache-coherent processor for each thread \
                and accesses to one line served in turn. Lower is better.";
    page::draw("The length of one barrier, simulated", note, &charts)
}

fn scaling_group(algorithm: &str) -> &'static str {
    match algorithm.trim_start_matches("futex-") {
        "mutex" => "Mutex",
        "rwlock-read" => "Rwlock, only reads",
        "rwlock" => "Rwlock, 10% writes",
        "condition" => "Condition: phases ended by a broadcast",
        "barrier" | "log-barrier" => "Barriers",
        _ => "Other locks",
    }
}

pub fn scaling(rows: &[Simulation]) -> Result<String> {
    let chart = |(title, rows): (&str, Vec<&Simulation>)| {
        let mut curves = Vec::new();
        for (colour, (name, rows)) in group_by(rows, |row| &row.algorithm).into_iter().enumerate() {
            let name = if name.starts_with("futex-") {
                "futex"
            } else {
                name
            };
            let point = |row: &&Simulation| (f64::from(row.cores), 1e3 / row.ns_per_op.0);
            for (per_core, rows) in group_by(rows, |row| row.threads / row.cores.max(1)) {
                curves.push(Curve {
                    name: format!("{name} ×{per_core}"),
                    colour,
                    dashed: per_core > 1,
                    points: rows.iter().map(point).collect(),
                });
            }
        }
        LineChart {
            title: title.into(),
            x_label: "simulated cores",
            y_label: "million operations a second",
            logarithmic: true,
            curves,
        }
    };
    let groups = group_by(rows, |row| scaling_group(&row.algorithm));
    let charts: Vec<_> = groups.into_iter().map(chart).collect();
    let note = "Saturated loops on one socket. ×4 is four threads for each core, and futex is the \
                plain baseline. Higher is better.";
    page::draw("Throughput against cores, simulated", note, &charts)
}
