//! Plots as standalone SVG: real text, vector lines, and small PNG images for maps.

mod axis;
mod chart;
mod frame;
mod legend;
mod outline;
mod raster;
mod sky;
mod style;
mod svg;

pub(super) use axis::Axis;
pub(super) use chart::{Chart, Series};
pub(super) use frame::Frame;
pub(super) use raster::{Grid, Palette};
pub(super) use sky::{Mark, Sky};
pub(super) use style::{Marker, Style};
pub(super) use svg::{Anchor, GAP, Rect, Svg};

/// The width of a figure that has a row of the page to itself, and of one that shares it.
pub(super) const FULL_WIDTH: f64 = 990.0;
pub(super) const HALF_WIDTH: f64 = 490.0;

/// Horizontal and vertical, in data or on the canvas.
pub(super) type Point = [f64; 2];
