//! A rectangle of the canvas with two axes.

use super::{Anchor, Axis, GAP, Point, Rect, Style, Svg};

/// The canvas that a label needs along a horizontal and a vertical axis.
const LABEL_ROOM: Point = [58.0, 34.0];
const MAJOR_TICK: f64 = 5.0;
const MINOR_TICK: f64 = 2.5;

pub(crate) struct Frame {
    pub(crate) area: Rect,
    pub(crate) x: Axis,
    pub(crate) y: Axis,
}

impl Frame {
    /// The room that the axes need to the left and below.
    pub(crate) const LEFT: f64 = 78.0;
    pub(crate) const BELOW: f64 = 46.0;

    /// Where data `points` are on the canvas.
    pub(super) fn place(&self, points: impl IntoIterator<Item = Point>) -> Vec<Point> {
        let place = |[x, y]: Point| self.area.at([self.x.fraction(x), self.y.fraction(y)]);
        points.into_iter().map(place).collect()
    }

    /// Faint lines at the labelled ticks.
    pub(super) fn draw_grid(&self, svg: &mut Svg) {
        let mut lines = Vec::new();
        for (x, _) in self.ticks(0).into_iter().filter(|tick| tick.1.is_some()) {
            lines.extend([self.area.at([x, 0.0]), self.area.at([x, 1.0]), GAP]);
        }
        for (y, _) in self.ticks(1).into_iter().filter(|tick| tick.1.is_some()) {
            lines.extend([self.area.at([0.0, y]), self.area.at([1.0, y]), GAP]);
        }
        svg.line(&lines, Style::GRID);
    }

    /// The border and both axes.
    pub(crate) fn draw(&self, svg: &mut Svg) {
        self.draw_x(svg);
        self.draw_y(svg, false);
    }

    /// The border and the horizontal axis.
    pub(crate) fn draw_x(&self, svg: &mut Svg) {
        let mut lines = self.area.corners().to_vec();
        for (fraction, label) in self.ticks(0) {
            let [x, y] = self.area.at([fraction, 0.0]);
            lines.extend([GAP, [x, y], [x, y + tick_length(label.as_deref())]]);
            if let Some(label) = label {
                svg.formula([x, y + 20.0], Anchor::Middle, &label);
            }
        }
        svg.line(&lines, Style::AXIS);
        let [x, y] = self.area.at([0.5, 0.0]);
        svg.formula([x, y + 39.0], Anchor::Middle, &self.x.title);
    }

    /// The border and the vertical axis, on the left or the `right`.
    pub(crate) fn draw_y(&self, svg: &mut Svg, right: bool) {
        let (side, outwards, anchor) = match right {
            true => (1.0, 1.0, Anchor::Start),
            false => (0.0, -1.0, Anchor::End),
        };
        let (mut lines, mut widest) = (self.area.corners().to_vec(), 0);
        for (fraction, label) in self.ticks(1) {
            let [x, y] = self.area.at([side, fraction]);
            lines.extend([
                GAP,
                [x, y],
                [x + outwards * tick_length(label.as_deref()), y],
            ]);
            if let Some(label) = label {
                svg.formula([x + outwards * 8.0, y + 4.5], anchor, &label);
                widest = widest.max(label.chars().filter(|c| !"^{}".contains(*c)).count());
            }
        }
        svg.line(&lines, Style::AXIS);
        let [x, y] = self.area.at([side, 0.5]);
        let offset = (16.0 + 7.0 * widest as f64).min(Self::LEFT - 15.0) + 9.0 * side;
        svg.formula([x + outwards * offset, y], Anchor::Upright, &self.y.title);
    }

    /// The fractions and labels of the horizontal (0) or vertical (1) axis.
    fn ticks(&self, which: usize) -> Vec<(f64, Option<String>)> {
        let (axis, length) = [(&self.x, self.area.width), (&self.y, self.area.height)][which];
        let ticks = axis
            .ticks((length / LABEL_ROOM[which]).max(5.0))
            .into_iter();
        ticks
            .map(|(value, label)| (axis.fraction(value), label))
            .collect()
    }
}

fn tick_length(label: Option<&str>) -> f64 {
    label.map_or(MINOR_TICK, |_| MAJOR_TICK)
}
