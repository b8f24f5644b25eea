//! The key to a plot. It goes above the frame, where it covers no data.

use super::svg::FONT_SIZE;
use super::{Anchor, Point, Series, Svg};

const ROW_HEIGHT: f64 = 18.0;
const SAMPLE_WIDTH: f64 = 24.0;
/// No font is at hand to measure, so this is a generous mean.
const CHARACTER_WIDTH: f64 = 0.5 * FONT_SIZE;

pub(super) struct Legend<'a> {
    /// With their offsets from the upper left corner.
    entries: Vec<(&'a Series, Point)>,
}

impl<'a> Legend<'a> {
    /// Sets those of `series` that have a label in rows of at most `width`.
    pub(super) fn new(series: &'a [Series], width: f64) -> Self {
        let (mut entries, mut x, mut y) = (Vec::new(), 0.0, 0.5 * ROW_HEIGHT);
        for series in series.iter().filter(|series| !series.label.is_empty()) {
            let length = SAMPLE_WIDTH + 9.0 + CHARACTER_WIDTH * series.label.chars().count() as f64;
            if x > 0.0 && (series.starts_row || x + length > width) {
                (x, y) = (0.0, y + ROW_HEIGHT);
            }
            entries.push((series, [x, y]));
            x += length + 14.0;
        }
        Self { entries }
    }

    /// With the space between it and the frame.
    pub(super) fn height(&self) -> f64 {
        (self.entries.last()).map_or(10.0, |(_, [_, y])| y + ROW_HEIGHT - 2.0)
    }

    pub(super) fn draw(&self, svg: &mut Svg, left: f64) {
        for &(series, [x, y]) in &self.entries {
            let (x, y) = (left + x, y + 2.0);
            if series.joined {
                svg.line(&[[x, y], [x + SAMPLE_WIDTH, y]], series.style);
            }
            if series.marked {
                svg.markers(&[[x + 0.5 * SAMPLE_WIDTH, y]], series.style.thick(1.2));
            }
            svg.text(
                [x + SAMPLE_WIDTH + 5.0, y + 4.5],
                Anchor::Start,
                &series.label,
            );
        }
    }
}
