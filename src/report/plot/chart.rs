//! Lines, points and bands on a pair of axes.

use super::legend::Legend;
use super::{Axis, Frame, GAP, HALF_WIDTH, Point, Rect, Style, Svg};

const RIGHT_MARGIN: f64 = 18.0;

pub(crate) struct Series {
    /// Empty to stay out of the legend.
    pub(super) label: String,
    pub(super) style: Style,
    pub(super) joined: bool,
    pub(super) marked: bool,
    /// Its entry starts a row of the legend.
    pub(super) starts_row: bool,
    points: Vec<Point>,
    /// The lowest and highest value at each point: a band around a line, or else error bars.
    spread: Vec<[f64; 2]>,
}

impl Series {
    pub(crate) fn line(label: impl Into<String>, style: Style, points: Vec<Point>) -> Self {
        Self {
            label: label.into(),
            style,
            joined: true,
            marked: false,
            starts_row: false,
            points,
            spread: Vec::new(),
        }
    }

    pub(crate) fn dots(label: impl Into<String>, style: Style, points: Vec<Point>) -> Self {
        Self {
            joined: false,
            ..Self::line(label, style, points).marked()
        }
    }

    /// A horizontal line right across the chart.
    pub(crate) fn level(label: &str, y: f64) -> Self {
        Self::line(
            label,
            Style::GUIDE,
            vec![[f64::NEG_INFINITY, y], [f64::INFINITY, y]],
        )
    }

    pub(crate) fn marked(self) -> Self {
        Self {
            marked: true,
            ..self
        }
    }

    pub(crate) fn starting_row(self, starts_row: bool) -> Self {
        Self { starts_row, ..self }
    }

    pub(crate) fn spread(self, spread: Vec<[f64; 2]>) -> Self {
        Self { spread, ..self }
    }

    fn draw_spread(&self, svg: &mut Svg, frame: &Frame) {
        let ends = (self.points.iter().zip(&self.spread))
            .map(|(&[x, _], &[low, high])| ([x, low], [x, high]))
            .filter(|(low, high)| !(low[0] + low[1] + high[1]).is_nan());
        if self.joined {
            let outline = (ends.clone().map(|end| end.0)).chain(ends.rev().map(|end| end.1));
            svg.fill(&frame.place(outline), self.style.colour, 0.15);
        } else {
            let bars = ends.flat_map(|(low, high)| [low, high, GAP]);
            svg.line(&frame.place(bars), self.style.dashed(0).thick(1.0));
        }
    }

    fn draw(&self, svg: &mut Svg, frame: &Frame) {
        let points = frame.place(self.points.iter().copied());
        if self.joined {
            svg.line(&points, self.style);
        }
        if self.marked {
            svg.markers(&points, self.style);
        }
    }
}

pub(crate) struct Chart {
    x: Axis,
    y: Axis,
    series: Vec<Series>,
    width: f64,
    frame_height: f64,
}

impl Chart {
    /// An axis without a range gets one that holds every series.
    pub(crate) fn new(x: Axis, y: Axis, series: Vec<Series>) -> Self {
        let points = || series.iter().flat_map(|series| &series.points);
        let spreads = series
            .iter()
            .flat_map(|series| series.spread.as_flattened());
        Self {
            x: x.fitted(points().map(|point| point[0])),
            y: y.fitted(points().map(|point| point[1]).chain(spreads.copied())),
            series,
            width: HALF_WIDTH,
            frame_height: 270.0,
        }
    }

    pub(crate) fn sized(self, width: f64, frame_height: f64) -> Self {
        Self {
            width,
            frame_height,
            ..self
        }
    }

    pub(crate) fn draw(self) -> Svg {
        self.draw_above(0.0).0
    }

    /// Leaves a strip of `room` free at the bottom of the canvas, and also gives the frame.
    pub(crate) fn draw_above(self, room: f64) -> (Svg, Frame) {
        let width = self.width - Frame::LEFT - RIGHT_MARGIN;
        let legend = Legend::new(&self.series, width + RIGHT_MARGIN);
        let area = Rect::new(Frame::LEFT, legend.height(), width, self.frame_height);
        let frame = Frame {
            area,
            x: self.x,
            y: self.y,
        };
        let mut svg = Svg::new(self.width, area.bottom() + Frame::BELOW + room);
        legend.draw(&mut svg, area.left);
        frame.draw_grid(&mut svg);
        svg.clipped(area, |svg| {
            // No band may cover another series' line.
            let with_spread = self
                .series
                .iter()
                .filter(|series| !series.spread.is_empty());
            with_spread.for_each(|series| series.draw_spread(svg, &frame));
            self.series
                .iter()
                .for_each(|series| series.draw(svg, &frame))
        });
        frame.draw(&mut svg);
        (svg, frame)
    }
}
