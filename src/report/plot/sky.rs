//! Sky maps with their credible regions: the whole sky, and a close-up. Both keep areas true.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::legend::Legend;
use super::outline::{contours, smoothed};
use super::{Anchor, Axis, Frame, GAP, Grid, Palette, Point, Rect, Series, Style, Svg};
use crate::Direction;
use crate::report::text::fixed;
use crate::sky::healpix;

const SKY_DEG2: f64 = 360.0 * 360.0 / PI;
const REGIONS: [(f64, &str, Style); 2] = [
    (50.0, "50%", Style::BLACK.thick(0.9)),
    (90.0, "90%", Style::BLACK.thick(0.9).dashed(2)),
];
/// A 90% region that reaches further from the best direction gets no close-up.
const MAX_CLOSE_UP_RAD: f64 = 0.6;
const MAP_HEIGHT: f64 = 240.0;

/// A direction to point out, in the map's frame.
pub(crate) struct Mark {
    pub(crate) label: &'static str,
    pub(crate) style: Style,
    pub(crate) direction: Direction,
}

pub(crate) struct Sky {
    depth: u8,
    /// In per cent for each square degree, in NESTED order.
    density: Vec<f64>,
    /// The density at the edge of each of [`REGIONS`].
    levels: [f64; 2],
    peak: f64,
    equatorial: bool,
    /// Opposite directions are equally likely.
    two_lobes: bool,
}

impl Sky {
    /// `probability` is for each pixel, in NESTED order. `None` if it is not a distribution.
    pub(crate) fn new(
        nside: u32,
        mut probability: Vec<f64>,
        equatorial: bool,
        two_lobes: bool,
    ) -> Option<Self> {
        let (total, pixel_deg2) = (
            probability.iter().sum::<f64>(),
            SKY_DEG2 / probability.len() as f64,
        );
        if !(0.9..1.1).contains(&total) {
            return None;
        }
        probability
            .iter_mut()
            .for_each(|p| *p *= 100.0 / (total * pixel_deg2));
        // Pixels below a tenth of the mean hold under 10% together, so no region needs them.
        let mut sorted: Vec<f64> = probability
            .iter()
            .copied()
            .filter(|&d| d >= 10.0 / SKY_DEG2)
            .collect();
        sorted.sort_unstable_by(|a, b| b.total_cmp(a));
        let level = |per_cent: f64| {
            let mut sum = 0.0;
            sorted.iter().copied().find(|density| {
                sum += density * pixel_deg2;
                sum >= per_cent
            })
        };
        Some(Self {
            depth: nside.ilog2() as u8,
            levels: [level(REGIONS[0].0)?, level(REGIONS[1].0)?],
            peak: sorted[0],
            density: probability,
            equatorial,
            two_lobes,
        })
    }

    /// The whole sky in Mollweide's projection.
    pub(crate) fn whole(&self, marks: &[Mark]) -> Svg {
        let regions = REGIONS.map(|(_, label, style)| Series::line(label, style, Vec::new()));
        let dots = marks
            .iter()
            .map(|mark| Series::dots(mark.label, mark.style, Vec::new()));
        let entries: Vec<Series> = regions.into_iter().chain(dots).collect();
        let legend = Legend::new(&entries, 600.0);
        let area = Rect::new(60.0, legend.height(), 2.0 * MAP_HEIGHT, MAP_HEIGHT);
        let mut svg = Svg::new(650.0, area.bottom() + Frame::BELOW);
        legend.draw(&mut svg, area.left);

        let grid = Grid::sample(480, 240, |point| {
            from_mollweide(self.handed(point)).map_or(0.0, |direction| self.density_at(direction))
        });
        self.palette().paint(&mut svg, area, &grid);
        self.draw_graticule(&mut svg, area);
        self.draw_regions(&mut svg, area, &grid, 0);
        for mark in marks {
            let point = area.at(self.handed(mollweide(mark.direction)));
            svg.markers(&[point], mark.style);
        }
        let bar = Rect::new(area.left + area.width + 16.0, area.top, 12.0, area.height);
        self.palette().draw_bar(&mut svg, bar);
        svg
    }

    /// The sky around the first of `marks` in Lambert's azimuthal projection, if the map is compact.
    pub(crate) fn close_up(&self, marks: &[Mark]) -> Option<Svg> {
        let centre = marks.first()?.direction;
        let reach_rad = self.reach_rad(centre)?;
        let angles = marks
            .iter()
            .map(|mark| self.separation(centre, mark.direction));
        let near = angles.filter(|&angle| angle < 3.0 * reach_rad);
        let half_rad = 1.2 * near.fold(reach_rad, f64::max);
        let [south, east, outwards] = centre.frame();
        let grid = Grid::sample(120, 120, |point| {
            let [x, y] = self
                .handed(point)
                .map(|fraction| (2.0 * fraction - 1.0) * half_rad);
            let squared = x * x + y * y;
            let across = (east * x - south * y) * (1.0 - squared / 4.0).max(0.0).sqrt();
            self.density_at(Direction::of(outwards * (1.0 - squared / 2.0) + across))
        });

        let half_deg = half_rad.to_degrees();
        let area = Rect::new(60.0, 27.0, MAP_HEIGHT, MAP_HEIGHT);
        let (x, y) = match self.equatorial {
            true => (
                Axis::linear("Offset to the east (deg)").between(half_deg, -half_deg),
                Axis::linear("Offset to the north (deg)").between(-half_deg, half_deg),
            ),
            false => (
                Axis::linear("Offset along φ (deg)").between(-half_deg, half_deg),
                Axis::linear("Offset along θ (deg)").between(half_deg, -half_deg),
            ),
        };
        let mut svg = Svg::new(330.0, area.bottom() + Frame::BELOW);
        self.palette().paint(&mut svg, area, &grid);
        // Enlarged, the map's pixels would give the lines teeth.
        self.draw_regions(&mut svg, area, &grid, 8);
        svg.clipped(area, |svg| {
            for mark in marks {
                let mut vector = mark.direction.unit_vector();
                if self.two_lobes && vector.dot(&outwards) < 0.0 {
                    vector = -vector;
                }
                let scale = (2.0 / (1.0 + vector.dot(&outwards))).sqrt() / half_rad;
                let point = [east, -south].map(|axis| 0.5 + 0.5 * scale * vector.dot(&axis));
                svg.markers(&[area.at(self.handed(point))], mark.style);
            }
        });
        Frame { area, x, y }.draw(&mut svg);
        let degrees = |angle: f64| fixed(angle.to_degrees(), 1);
        let (phi, theta, dec) = (
            degrees(centre.phi),
            degrees(centre.theta),
            degrees(FRAC_PI_2 - centre.theta),
        );
        let title = match self.equatorial {
            true => format!("Around RA {phi}°, Dec {dec}°"),
            false => format!("Around θ = {theta}°, φ = {phi}°"),
        };
        svg.text([area.left + 0.5 * area.width, 16.0], Anchor::Middle, &title);
        Some(svg)
    }

    /// How far the 90% region reaches from `centre`, unless that is too far for a close-up.
    fn reach_rad(&self, centre: Direction) -> Option<f64> {
        let pixel_rad = (4.0 * PI / self.density.len() as f64).sqrt();
        let mut inside = (0..)
            .zip(&self.density)
            .filter(|&(_, &density)| density >= self.levels[1]);
        inside.try_fold(0.0, |reach: f64, (index, _)| {
            let angle = self.separation(centre, healpix::centre(self.depth, index)) + pixel_rad;
            (angle < MAX_CLOSE_UP_RAD).then_some(reach.max(angle))
        })
    }

    fn separation(&self, a: Direction, b: Direction) -> f64 {
        if self.two_lobes {
            a.axis_angle_to(b)
        } else {
            a.angle_to(b)
        }
    }

    /// Right ascension grows to the left, as on the sky.
    fn handed(&self, [x, y]: Point) -> Point {
        [if self.equatorial { 1.0 - x } else { x }, y]
    }

    /// Interpolated between pixels, except where nothing would show.
    fn density_at(&self, direction: Direction) -> f64 {
        let nearest = self.density[healpix::index(self.depth, direction) as usize];
        if nearest < 1e-3 * self.levels[1] {
            return nearest;
        }
        let (longitude, latitude) = (direction.phi.rem_euclid(TAU), FRAC_PI_2 - direction.theta);
        let around = cdshealpix::nested::bilinear_interpolation(self.depth, longitude, latitude);
        around
            .iter()
            .map(|&(index, weight)| weight * self.density[index as usize])
            .sum()
    }

    fn palette(&self) -> Palette {
        Palette::on_white(Axis::linear("Probability (% per deg^{2})").between(0.0, self.peak))
    }

    fn draw_regions(&self, svg: &mut Svg, area: Rect, grid: &Grid, smoothing: usize) {
        for (level, (_, _, style)) in self.levels.into_iter().zip(REGIONS) {
            let points: Vec<Point> = smoothed(&contours(grid, level), smoothing)
                .into_iter()
                .map(|p| area.at(p))
                .collect();
            svg.line(&points, style);
        }
    }

    fn draw_graticule(&self, svg: &mut Svg, area: Rect) {
        let place = |theta_deg: i32, phi_deg: i32| {
            let [theta, phi] = [theta_deg, phi_deg].map(|angle| f64::from(angle).to_radians());
            area.at(self.handed(mollweide(Direction { theta, phi })))
        };
        let meridian = |phi| (0..=90).map(move |step| place(2 * step, phi)).chain([GAP]);
        let mut lines: Vec<Point> = (60..360).step_by(60).flat_map(meridian).collect();
        for theta in (30..180).step_by(30) {
            let (start, end) = (place(theta, 0), place(theta, 360));
            lines.extend([start, end, GAP]);
            let angle = if self.equatorial { 90 - theta } else { theta };
            let lean = f64::from(theta - 90) / 30.0;
            let at = [
                start[0].min(end[0]) - 5.0 - 4.0 * lean.abs(),
                start[1] + 4.5 + 3.0 * lean,
            ];
            svg.text(at, Anchor::End, &format!("{}°", fixed(angle.into(), 0)));
        }
        svg.line(&lines, Style::GRID.coloured("#bbb"));
        svg.line(
            &[0, 360].into_iter().flat_map(meridian).collect::<Vec<_>>(),
            Style::AXIS,
        );
        for phi in (60..360).step_by(60) {
            let [x, y] = place(90, phi);
            let label = if self.equatorial {
                format!("{} h", phi / 15)
            } else {
                format!("{phi}°")
            };
            svg.text([x, y + 14.0], Anchor::Middle, &label);
        }
        let (across, up) = match self.equatorial {
            true => ("Right ascension", "Declination"),
            false => ("Azimuth φ in the antenna's frame", "Polar angle θ"),
        };
        svg.text(
            [area.left + 0.5 * area.width, area.bottom() + 22.0],
            Anchor::Middle,
            across,
        );
        svg.text([16.0, area.top + 0.5 * area.height], Anchor::Upright, up);
    }
}

/// Fractions of the ellipse's width and height, with φ = π in the middle.
fn mollweide(direction: Direction) -> Point {
    // Solves 2γ + sin 2γ = π cos θ by bisection, which unlike Newton's method is safe at the poles.
    let (mut gamma, mut step, target) = (0.0_f64, FRAC_PI_2, PI * direction.theta.cos());
    for _ in 0..24 {
        step /= 2.0;
        gamma += step.copysign(target - 2.0 * gamma - (2.0 * gamma).sin());
    }
    [
        0.5 + (direction.phi / TAU - 0.5) * gamma.cos(),
        0.5 + 0.5 * gamma.sin(),
    ]
}

/// `None` outside the ellipse.
fn from_mollweide([x, y]: Point) -> Option<Direction> {
    let sin = 2.0 * y - 1.0;
    let cos = (1.0 - sin * sin).sqrt();
    let phi = TAU * (0.5 + (x - 0.5) / cos);
    (0.0..TAU).contains(&phi).then(|| Direction {
        theta: ((sin.asin() + sin * cos) / FRAC_PI_2)
            .clamp(-1.0, 1.0)
            .acos(),
        phi,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_projection_matches_its_tables_both_ways() {
        // At latitude 30°, Mollweide's auxiliary angle has the sine 0.40397 and the cosine 0.91477.
        let direction = Direction {
            theta: PI / 3.0,
            phi: 1.5 * PI,
        };
        let [x, y] = mollweide(direction);
        assert!((x - 0.5 - 0.91477 / 4.0).abs() < 1e-5 && (y - 0.5 - 0.40397 / 2.0).abs() < 1e-5);
        assert!(from_mollweide([x, y]).unwrap().angle_to(direction) < 1e-5);
    }

    #[test]
    fn the_regions_of_a_gaussian_end_at_a_half_and_a_tenth_of_its_peak() {
        let (centre, sigma) = (
            Direction {
                theta: 1.0,
                phi: 2.0,
            },
            0.1,
        );
        let pixel = |index| {
            let angle = healpix::centre(6, index).angle_to(centre);
            (-0.5 * (angle / sigma).powi(2)).exp() * 2.0 / (sigma * sigma * 49_152.0)
        };
        let sky = Sky::new(64, (0..49_152).map(pixel).collect(), true, false).unwrap();
        assert!((sky.levels[0] / sky.peak - 0.5).abs() < 0.02);
        assert!((sky.levels[1] / sky.peak - 0.1).abs() < 0.005);
        assert!((sky.reach_rad(centre).unwrap() - 2.146 * sigma).abs() < 0.02);
    }
}
