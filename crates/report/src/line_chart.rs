//! A panel of curves against the number of threads or cores.

use crate::page::{Area, FONT, Panel};
use anyhow::{Result, ensure};
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::prelude::*;
use std::ops::Range;

/// Okabe and Ito's colours, which stay apart for colour-blind readers, then two more.
const COLOURS: [RGBColor; 9] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(140, 140, 140),
    RGBColor(102, 51, 153),
];
const LEGEND_WIDTH: u32 = 150;
const LEGEND_LINE_HEIGHT: i32 = 20;

pub struct Curve {
    pub name: String,
    /// An index into the palette.
    pub colour: usize,
    pub dashed: bool,
    pub points: Vec<(f64, f64)>,
}

pub struct LineChart {
    pub title: String,
    pub x_label: &'static str,
    pub y_label: &'static str,
    /// On both axes. A point at zero is then left out.
    pub logarithmic: bool,
    pub curves: Vec<Curve>,
}

/// An axis that has its ticks where it is told to.
struct Axis {
    range: Range<f64>,
    ticks: Vec<f64>,
    logarithmic: bool,
}

impl Axis {
    fn threads(mut counts: Vec<f64>, logarithmic: bool) -> Axis {
        counts.sort_by(f64::total_cmp);
        counts.dedup();
        let (fewest, most) = (counts[0], counts[counts.len() - 1]);
        Axis {
            range: if logarithmic {
                fewest / 1.2..most * 1.2
            } else {
                0.0..most * 1.05 + 0.1
            },
            ticks: counts,
            logarithmic,
        }
    }

    fn values(values: &[f64], logarithmic: bool) -> Axis {
        let least = values.iter().copied().fold(f64::MAX, f64::min);
        let most = values.iter().copied().fold(0.0, f64::max);
        let (range, ticks) = if logarithmic {
            let range = least / 1.5..most * 1.5;
            let multiples: &[f64] = match most / least {
                ..4.0 => &[1., 1.5, 2., 3., 4., 5., 7.],
                4.0..200.0 => &[1., 2., 5.],
                _ => &[1.],
            };
            let ticks = (range.start.log10().floor() as i32..=range.end.log10() as i32)
                .flat_map(|power| multiples.iter().map(move |m| m * 10f64.powi(power)))
                .filter(|tick| range.contains(tick))
                .collect();
            (range, ticks)
        } else {
            let range = 0.0..most.max(1.0) * 1.05;
            let ticks = plotters::coord::types::RangedCoordf64::from(range.clone()).key_points(8);
            (range, ticks)
        };
        Axis {
            range,
            ticks,
            logarithmic,
        }
    }
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let scale = |x: f64| if self.logarithmic { x.ln() } else { x };
        let (start, end) = (scale(self.range.start), scale(self.range.end));
        from + (f64::from(to - from) * (scale(*value) - start) / (end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks.clone()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

/// Short enough to clear the axis's title, and without the noise in a fraction's last digits.
fn tick_label(value: &f64) -> String {
    match *value as f32 {
        value @ 1e6.. => format!("{}M", value / 1e6),
        value @ 1e4.. => format!("{}k", value / 1e3),
        value => value.to_string(),
    }
}

impl LineChart {
    fn points_of(&self, curve: &Curve) -> Vec<(f64, f64)> {
        let fits = |&(x, y): &(f64, f64)| y.is_finite() && (!self.logarithmic || x.min(y) > 0.0);
        curve.points.iter().copied().filter(fits).collect()
    }
}

impl Panel for LineChart {
    fn draw(&self, area: &Area) -> Result<()> {
        let (xs, ys): (Vec<_>, Vec<_>) = self.curves.iter().flat_map(|c| self.points_of(c)).unzip();
        ensure!(!xs.is_empty(), "it has no results for \"{}\"", self.title);
        let (plot, legend) = area.split_horizontally(area.dim_in_pixel().0 - LEGEND_WIDTH);
        let mut chart = ChartBuilder::on(&plot)
            .caption(&self.title, (FONT, 17))
            .margin(10)
            .x_label_area_size(40)
            .y_label_area_size(64)
            .build_cartesian_2d(
                Axis::threads(xs, self.logarithmic),
                Axis::values(&ys, self.logarithmic),
            )?;
        chart
            .configure_mesh()
            .x_desc(self.x_label)
            .y_desc(self.y_label)
            .x_label_formatter(&tick_label)
            .y_label_formatter(&tick_label)
            .label_style((FONT, 15))
            .bold_line_style(BLACK.mix(0.1))
            .light_line_style(TRANSPARENT)
            .draw()?;

        // Backwards, so that the first curve, which is ours, lies on top.
        for (index, curve) in self.curves.iter().enumerate().rev() {
            let colour = COLOURS[curve.colour % COLOURS.len()];
            let (pen, points) = (colour.stroke_width(2), self.points_of(curve));
            let y = 48 + LEGEND_LINE_HEIGHT * index as i32;
            if curve.dashed {
                chart.draw_series(DashedLineSeries::new(points.clone(), 6, 4, pen))?;
                legend.draw(&PathElement::new([(0, y), (8, y)], pen))?;
                legend.draw(&PathElement::new([(13, y), (21, y)], pen))?;
            } else {
                chart.draw_series(LineSeries::new(points.clone(), pen))?;
                legend.draw(&PathElement::new([(0, y), (21, y)], pen))?;
            }
            chart.draw_series(points.iter().map(|&at| Circle::new(at, 3, colour.filled())))?;
            legend.draw_text(&curve.name, &(FONT, 15).into(), (27, y - 5))?;
        }
        Ok(())
    }
}
