//! `--plot`: a panel for each workload, with each lock's time and CPU time against threads.

use anyhow::Result;
use mylib_report::line_chart::{Curve, LineChart};
use mylib_report::{group_by, page};

use super::comparison::Comparison;
use super::runner::{CPU, TIME};

pub fn draw(all: &[Comparison], machine: &str) -> Result<String> {
    let lines = all
        .iter()
        .flat_map(|it| it.lines.iter().map(|line| (&it.plan.row, line)));
    let lines: Vec<_> = lines.filter(|(_, line)| line.outcome == "ok").collect();
    // A library keeps its colour from panel to panel.
    let libraries = group_by(lines.clone(), |(_, line)| line.entrant.library());
    let workload = |name: &str, threads| format!("{name}/").replace(&format!("/t{threads}/"), "/");
    let mut charts = Vec::new();
    for (title, mut lines) in group_by(lines, |(row, _)| workload(&row.name, row.threads)) {
        lines.sort_by_key(|(row, _)| row.threads);
        let mut curves = Vec::new();
        for (name, lines) in group_by(lines, |(row, line)| line.entrant.label(row)) {
            let library = lines[0].1.entrant.library();
            // A plug-in's folder would not fit in the legend.
            let name = name.rsplit('/').next().unwrap_or(&name);
            for (cost, suffix) in [(TIME, ""), (CPU, ", CPU")] {
                let points = lines
                    .iter()
                    .map(|(row, line)| Some((row.threads.into(), line.figures[cost]?)));
                curves.push(Curve {
                    name: format!("{name}{suffix}"),
                    colour: libraries.iter().position(|it| it.0 == library).unwrap_or(0),
                    dashed: cost == CPU,
                    points: points.flatten().collect(),
                });
            }
        }
        charts.push(LineChart {
            title: title.trim_end_matches('/').into(),
            x_label: "threads",
            y_label: "nanoseconds for an operation",
            logarithmic: true,
            curves,
        });
    }
    let note = format!("Lower is better. {machine}");
    page::draw("Time and CPU time against threads", &note, &charts)
}
