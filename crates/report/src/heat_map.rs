//! A panel of ratios on a grid: blue above 1, orange below.

use crate::page::{Area, FONT, Panel};
use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// The ratio, either way, at which the colour is at its strongest.
const FULL_COLOUR: f64 = 3.0;

pub struct Cell {
    pub x: f64,
    pub y: f64,
    pub ratio: f64,
}

pub struct HeatMap {
    pub title: String,
    pub x_label: &'static str,
    pub y_label: &'static str,
    /// Not empty.
    pub cells: Vec<Cell>,
}

fn shade(ratio: f64) -> RGBAColor {
    let hue = if ratio >= 1.0 {
        RGBColor(86, 160, 220)
    } else {
        RGBColor(240, 140, 60)
    };
    hue.mix(ratio.log(FULL_COLOUR).abs().min(1.0))
}

fn distinct(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    values
}

impl Panel for HeatMap {
    fn draw(&self, area: &Area) -> Result<()> {
        let xs = distinct(self.cells.iter().map(|cell| cell.x));
        let ys = distinct(self.cells.iter().map(|cell| cell.y));
        // Cell number n is centred on the coordinate n.
        let span = |values: &[f64]| -0.5..values.len() as f64 - 0.5;
        let place = |values: &[f64], value| values.partition_point(|&v| v < value) as f64;
        let label = |values: &[f64], at: f64| match values.get(at.round() as usize) {
            Some(value) if (at - at.round()).abs() < 0.01 => value.to_string(),
            _ => String::new(),
        };
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 17))
            .margin(10)
            .x_label_area_size(40)
            .y_label_area_size(64)
            .build_cartesian_2d(span(&xs), span(&ys))?;
        chart
            .configure_mesh()
            .disable_mesh()
            .x_desc(self.x_label)
            .y_desc(self.y_label)
            .x_labels(xs.len() + 1)
            .y_labels(ys.len() + 1)
            .x_label_formatter(&|&at| label(&xs, at))
            .y_label_formatter(&|&at| label(&ys, at))
            .label_style((FONT, 15))
            .draw()?;

        let centred = TextStyle::from((FONT, 15)).pos(Pos::new(HPos::Center, VPos::Center));
        for cell in &self.cells {
            let (x, y) = (place(&xs, cell.x), place(&ys, cell.y));
            let corners = [(x - 0.5, y - 0.5), (x + 0.5, y + 0.5)];
            let plot = chart.plotting_area();
            plot.draw(&Rectangle::new(corners, shade(cell.ratio).filled()))?;
            plot.draw(&Text::new(format!("{:.2}", cell.ratio), (x, y), &centred))?;
        }
        Ok(())
    }
}
