//! The canvas. It uses no style sheet and no ids, so that a plot stays the same outside its page.

use std::fmt::Write;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::outline::simplified;
use super::{Point, Style};
use crate::report::text::escape;

pub(super) const FONT_SIZE: f64 = 13.0;

#[derive(Clone, Copy)]
pub(crate) struct Rect {
    pub(crate) left: f64,
    pub(crate) top: f64,
    pub(crate) width: f64,
    pub(crate) height: f64,
}

impl Rect {
    pub(crate) fn new(left: f64, top: f64, width: f64, height: f64) -> Self {
        Self {
            left,
            top,
            width,
            height,
        }
    }

    pub(crate) fn bottom(self) -> f64 {
        self.top + self.height
    }

    /// The point at these fractions of the width and height, from the lower left corner.
    pub(crate) fn at(self, [x, y]: Point) -> Point {
        [self.left + x * self.width, self.bottom() - y * self.height]
    }

    pub(crate) fn corners(self) -> [Point; 5] {
        [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [0.0, 0.0]].map(|corner| self.at(corner))
    }

    fn attributes(self) -> String {
        let Self {
            left,
            top,
            width,
            height,
        } = self;
        format!(r#"x="{left}" y="{top}" width="{width}" height="{height}""#)
    }
}

/// Which part of a text's baseline is at its position.
#[derive(Clone, Copy)]
pub(crate) enum Anchor {
    Start,
    Middle,
    End,
    /// The middle of a text that reads upwards.
    Upright,
}

pub(crate) struct Svg {
    width: f64,
    height: f64,
    body: String,
}

impl Svg {
    pub(crate) fn new(width: f64, height: f64) -> Self {
        let body = String::new();
        Self {
            width,
            height,
            body,
        }
    }

    pub(crate) fn width(&self) -> f64 {
        self.width
    }

    /// This canvas, with `other` under it.
    pub(crate) fn above(mut self, other: Self) -> Self {
        self.body += &format!(
            r#"<g transform="translate(0 {})">{}</g>"#,
            self.height, other.body
        );
        self.height += other.height;
        self
    }

    /// Draws `text` exactly as it is.
    pub(crate) fn text(&mut self, at: Point, anchor: Anchor, text: &str) {
        self.text_element(at, anchor, &escape(text));
    }

    /// Draws `text` with `^{…}` raised and `_{…}` lowered.
    pub(super) fn formula(&mut self, at: Point, anchor: Anchor, text: &str) {
        let (mut content, mut shift) = (String::new(), 0);
        for part in escape(text).split('}') {
            let (plain, script, next) = match (part.split_once("^{"), part.split_once("_{")) {
                (Some((plain, script)), _) => (plain, script, -5),
                (_, Some((plain, script))) => (plain, script, 3),
                _ => (part, "", 0),
            };
            // Shifts by `dy` are what every SVG editor understands.
            content += &format!(r#"<tspan dy="{}">{plain}</tspan>"#, -shift);
            if !script.is_empty() {
                content += &format!(r#"<tspan dy="{next}" font-size="10">{script}</tspan>"#);
            }
            shift = next;
        }
        self.text_element(at, anchor, &content);
    }

    fn text_element(&mut self, [x, y]: Point, anchor: Anchor, content: &str) {
        let (anchor, turn) = match anchor {
            Anchor::Start => ("start", ""),
            Anchor::Middle => ("middle", ""),
            Anchor::End => ("end", ""),
            Anchor::Upright => ("middle", " rotate(-90)"),
        };
        self.body += &format!(
            r#"<text transform="translate({x:.1} {y:.1}){turn}" text-anchor="{anchor}">{content}</text>"#
        );
    }

    /// Draws a line through `points`, with a gap wherever one is NaN.
    pub(crate) fn line(&mut self, points: &[Point], style: Style) {
        let Style {
            colour,
            dashes,
            width,
            ..
        } = style;
        let faint = if style.see_through {
            r#" stroke-opacity="0.6""#
        } else {
            ""
        };
        self.body += &format!(
            r#"<path d="{}" fill="none" stroke="{colour}"{faint} stroke-width="{width}" stroke-dasharray="{dashes}"/>"#,
            path(points)
        );
    }

    /// Fills the polygons in `points`, which NaNs separate.
    pub(crate) fn fill(&mut self, points: &[Point], colour: &str, opacity: f64) {
        let path = path(points);
        self.body += &format!(r#"<path d="{path}" fill="{colour}" fill-opacity="{opacity}"/>"#);
    }

    pub(super) fn markers(&mut self, points: &[Point], style: Style) {
        let (Style { colour, width, .. }, (shape, filled)) = (style, style.marker.shape());
        let visible = points.iter().filter(|point| !is_gap(point));
        let path: String = visible
            .map(|[x, y]| format!("M{x:.1} {y:.1}{shape}"))
            .collect();
        let fill = if filled && !style.see_through {
            colour
        } else {
            "none"
        };
        self.body += &format!(
            r#"<path d="{path}" fill="{fill}" stroke="{colour}" stroke-width="{width}"/>"#
        );
    }

    /// Stretches a PNG image over `area`, and keeps its pixels sharp.
    pub(super) fn image(&mut self, area: Rect, png: &[u8]) {
        self.body += &format!(
            r#"<image {} preserveAspectRatio="none" image-rendering="optimizeSpeed" style="image-rendering:pixelated" xlink:href="data:image/png;base64,{}"/>"#,
            area.attributes(),
            BASE64_STANDARD.encode(png),
        );
    }

    /// Shows only the part of what `draw` draws that is inside `area`.
    pub(super) fn clipped(&mut self, area: Rect, draw: impl FnOnce(&mut Self)) {
        let Rect {
            left,
            top,
            width,
            height,
        } = area;
        let place = area.attributes();
        self.body += &format!(r#"<svg {place} viewBox="{left} {top} {width} {height}">"#);
        draw(self);
        self.body += "</svg>";
    }

    /// The whole element, with a `description` for those who cannot see it.
    pub(crate) fn finish(self, description: &str) -> String {
        let Self {
            width,
            height,
            body,
        } = self;
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" \
             width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" role=\"img\" \
             font-family=\"Helvetica, Arial, sans-serif\" font-size=\"{FONT_SIZE}\" \
             stroke-linejoin=\"round\"><desc>{}</desc>\
             <rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>{body}</svg>",
            escape(description)
        )
    }
}

/// Separates the pieces of a line.
pub(crate) const GAP: Point = [f64::NAN; 2];

fn is_gap([x, y]: &Point) -> bool {
    !(x + y).is_finite()
}

fn path(points: &[Point]) -> String {
    let mut path = String::new();
    for piece in points.split(is_gap) {
        for (index, [x, y]) in simplified(piece).into_iter().enumerate() {
            let command = if index == 0 { 'M' } else { ' ' };
            let _ = write!(path, "{command}{x:.1},{y:.1}");
        }
    }
    path
}
