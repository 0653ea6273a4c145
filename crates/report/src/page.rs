//! An SVG picture: a title, a note, and a grid of panels.

use anyhow::{Result, ensure};
use plotters::coord::Shift;
use plotters::prelude::*;

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub const FONT: &str = "sans-serif";
const PANEL_SIZE: (u32, u32) = (560, 340);
/// Leaves room for the note when there is only one panel.
const LEAST_WIDTH: u32 = 800;
const HEADING_HEIGHT: u32 = 64;
const COLUMNS: usize = 2;

pub trait Panel {
    fn draw(&self, area: &Area) -> Result<()>;
}

pub fn draw(title: &str, note: &str, panels: &[impl Panel]) -> Result<String> {
    ensure!(!panels.is_empty(), "it has no results for \"{title}\"");
    let (rows, columns) = (panels.len().div_ceil(COLUMNS), panels.len().min(COLUMNS));
    let size = (
        LEAST_WIDTH.max(PANEL_SIZE.0 * columns as u32),
        HEADING_HEIGHT + PANEL_SIZE.1 * rows as u32,
    );
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        let (heading, body) = page.split_vertically(HEADING_HEIGHT);
        heading.draw_text(title, &(FONT, 24).into(), (16, 14))?;
        heading.draw_text(
            note,
            &(FONT, 15, &RGBColor(90, 90, 90)).into_text_style(&heading),
            (16, 42),
        )?;
        for (panel, area) in panels.iter().zip(body.split_evenly((rows, columns))) {
            panel.draw(&area)?;
        }
        page.present()?;
    }
    Ok(svg)
}
