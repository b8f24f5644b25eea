//! Heat maps and their colour bars.

use super::{Axis, Frame, Point, Rect, Svg};

/// Enough for the eye, and few enough for a small file.
const SHADES: usize = 64;

/// Values on a rectangle, row by row from the bottom.
pub(crate) struct Grid {
    pub(crate) width: usize,
    pub(crate) height: usize,
    pub(crate) values: Vec<f64>,
}

impl Grid {
    /// `value` at the centre of each cell, given as fractions of the width and height.
    pub(super) fn sample(width: usize, height: usize, value: impl Fn(Point) -> f64) -> Self {
        let centres = |count: usize| (0..count).map(move |k| (k as f64 + 0.5) / count as f64);
        let points = centres(height).flat_map(|y| centres(width).map(move |x| [x, y]));
        let values = points.map(value).collect();
        Self {
            width,
            height,
            values,
        }
    }
}

/// Colours whose lightness changes steadily with the value, and the scale that they stand for.
pub(crate) struct Palette {
    colours: Vec<u8>,
    scale: Axis,
}

impl Palette {
    pub(crate) fn viridis(scale: Axis) -> Self {
        let colour = |shade| colorous::VIRIDIS.eval_rational(shade, SHADES).as_array();
        let colours = (0..SHADES).flat_map(colour).collect();
        Self { colours, scale }
    }

    /// From white to a brown on which black lines still show.
    pub(super) fn on_white(scale: Axis) -> Self {
        let colour = |shade: usize| {
            // The gradient starts at a cream, which would show as an edge.
            let white = 0.75_f64.powi(shade as i32);
            let orange = colorous::ORANGES.eval_rational(shade, SHADES * 4 / 3);
            orange
                .as_array()
                .map(|part| part + (white * f64::from(255 - part)) as u8)
        };
        let colours = (0..SHADES).flat_map(colour).collect();
        Self { colours, scale }
    }

    /// Paints `grid`, which has at least one value, over `area`.
    pub(crate) fn paint(&self, svg: &mut Svg, area: Rect, grid: &Grid) {
        let shade = |&value: &f64| {
            (self.scale.fraction(value) * SHADES as f64).clamp(0.0, (SHADES - 1) as f64) as u8
        };
        let shades: Vec<u8> = grid
            .values
            .rchunks(grid.width)
            .flatten()
            .map(shade)
            .collect();
        svg.image(area, &self.png(grid.width, &shades));
    }

    /// The colour bar, with its axis on the right.
    pub(crate) fn draw_bar(&self, svg: &mut Svg, area: Rect) {
        let shades: Vec<u8> = (0..SHADES as u8).rev().collect();
        svg.image(area, &self.png(1, &shades));
        let (x, y) = (Axis::linear(""), self.scale.clone());
        Frame { area, x, y }.draw_y(svg, true);
    }

    fn png(&self, width: usize, shades: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut encoder =
            png::Encoder::new(&mut bytes, width as u32, (shades.len() / width) as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(&self.colours);
        encoder.set_compression(png::Compression::Default);
        (encoder.write_header())
            .and_then(|mut writer| writer.write_image_data(shades))
            .expect("whole rows can be written to memory");
        bytes
    }
}
