//! A probability over the sky, on HEALPix cells of any sizes.

use std::f64::consts::PI;

use super::healpix;
use crate::Direction;

/// The cells of this depth are 0.13 mrad wide, and nothing is told apart within one.
pub(crate) const FINEST_DEPTH: u8 = 13;
/// The edge of a disc is drawn with cells this many times smaller than its radius.
const EDGE_CELLS: f64 = 12.0;

/// A cell in the NESTED scheme, and the probability in it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WeightedCell {
    pub(crate) depth: u8,
    pub(crate) index: u64,
    pub(crate) share: f64,
}

impl WeightedCell {
    /// The cells of the finest depth that it covers or lies in.
    fn finest(self) -> [u64; 2] {
        let up = 2 * FINEST_DEPTH.saturating_sub(self.depth);
        let first = self.index >> (2 * self.depth.saturating_sub(FINEST_DEPTH));
        [first << up, (first + 1) << up]
    }

    pub(crate) fn centre(self) -> Direction {
        healpix::centre(self.depth, self.index)
    }
}

/// The share of the sky in one cell.
fn area(depth: u8) -> f64 {
    1.0 / (12_u64 << (2 * depth)) as f64
}

#[derive(Debug)]
pub(crate) struct SkyWeights {
    /// Runs of the finest cells, in order, each of even density.
    runs: Vec<[u64; 2]>,
    /// The probability before each run, and then 1.
    before: Vec<f64>,
}

impl SkyWeights {
    /// From cells that do not overlap, with shares in any unit. `None` if they add up to nothing.
    pub(crate) fn new(cells: impl Iterator<Item = WeightedCell>) -> Option<Self> {
        let mut cells: Vec<_> = cells.filter(|cell| cell.share > 0.0).collect();
        cells.sort_by_key(|cell| cell.finest());
        let (mut runs, mut before, mut total) = (Vec::new(), Vec::new(), 0.0);
        for cell in cells {
            if runs.last() != Some(&cell.finest()) {
                runs.push(cell.finest());
                before.push(total);
            }
            total += cell.share;
        }
        before.push(total);
        before.iter_mut().for_each(|sum| *sum /= total);
        total.is_normal().then_some(Self { runs, before })
    }

    /// Even within `radius` of `centre`.
    pub(crate) fn disc(centre: Direction, radius: f64) -> Self {
        let edge_depth = (EDGE_CELLS / radius).log2().ceil();
        let edge_depth = edge_depth.min(FINEST_DEPTH.into()) as u8;
        let own = healpix::index(edge_depth, centre);
        let (mut cells, mut open) = (Vec::new(), (0..12).map(|i| (0, i)).collect::<Vec<_>>());
        while let Some((depth, index)) = open.pop() {
            // No point of a cell is further than this from its centre.
            let reach = 1.1 / f64::from(1_u32 << depth);
            let beyond = healpix::centre(depth, index).angle_to(centre) - radius;
            if beyond < -reach || (depth == edge_depth && (beyond <= 0.0 || index == own)) {
                let share = area(depth);
                cells.push(WeightedCell {
                    depth,
                    index,
                    share,
                });
            } else if beyond < reach && depth < edge_depth {
                open.extend((0..4).map(|child| (depth + 1, 4 * index + child)));
            }
        }
        Self::new(cells.into_iter()).expect("the centre's own cell is in")
    }

    /// The probability in the finest cells before `place`.
    fn until(&self, place: u64) -> f64 {
        let run = self.runs.partition_point(|run| run[1] <= place);
        let Some(&[start, end]) = self.runs.get(run) else {
            return 1.0;
        };
        let passed = place.saturating_sub(start) as f64 / (end - start) as f64;
        self.before[run] + passed * (self.before[run + 1] - self.before[run])
    }

    fn cell(&self, depth: u8, index: u64) -> WeightedCell {
        let cell = WeightedCell {
            depth,
            index,
            share: 0.0,
        };
        let [before, until] = cell.finest().map(|place| self.until(place));
        let share = (until - before).max(0.0);
        WeightedCell { share, ..cell }
    }

    /// The mean density in a cell, relative to that of an even sky.
    pub(crate) fn density(&self, depth: u8, index: u64) -> f64 {
        self.cell(depth, index).share / area(depth)
    }

    /// The cells that hold anything. None is coarser than `least_depth`, or holds more than `most`
    /// unless it is of the finest.
    pub(crate) fn cells(&self, least_depth: u8, most: f64) -> Vec<WeightedCell> {
        let (mut cells, mut open) = (Vec::new(), Vec::new());
        open.extend((0..12).rev().map(|index| self.cell(0, index)));
        while let Some(
            cell @ WeightedCell {
                depth,
                index,
                share,
            },
        ) = open.pop()
        {
            if share <= 0.0 {
                continue;
            }
            if depth == FINEST_DEPTH || (depth >= least_depth && share <= most) {
                cells.push(cell);
            } else {
                open.extend(
                    (0..4)
                        .rev()
                        .map(|child| self.cell(depth + 1, 4 * index + child)),
                );
            }
        }
        cells
    }

    /// The direction at which the probability so far reaches `share`. A uniform one draws from it.
    pub(crate) fn quantile(&self, share: f64) -> Direction {
        let run = self.before.partition_point(|&before| before <= share);
        let run = run.clamp(1, self.runs.len()) - 1;
        let ([start, end], before) = (self.runs[run], self.before[run]);
        let passed = (share - before) / (self.before[run + 1] - before);
        let place = start + (passed * (end - start) as f64) as u64;
        healpix::centre(FINEST_DEPTH, place.min(end - 1))
    }

    /// The solid angle of the even patch that has the same entropy.
    pub(crate) fn area_sr(&self) -> f64 {
        let entropy = |(run, sums): (&[u64; 2], &[f64])| {
            let (share, size) = (
                sums[1] - sums[0],
                (run[1] - run[0]) as f64 * area(FINEST_DEPTH),
            );
            if share > 0.0 {
                share * (size / share).ln()
            } else {
                0.0
            }
        };
        let runs = self.runs.iter().zip(self.before.windows(2));
        4.0 * PI * runs.map(entropy).sum::<f64>().exp()
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    #[test]
    fn a_disc_has_the_area_and_the_spread_of_its_radius() {
        for (theta, radius) in [(1.1, 0.003), (0.0, 0.1), (2.3, 1.0), (1.57, PI)] {
            let centre = Direction { theta, phi: 4.0 };
            let weights = SkyWeights::disc(centre, radius);
            let area_sr = TAU * (1.0 - radius.cos());
            assert!((weights.area_sr() / area_sr - 1.0).abs() < 0.04, "{radius}");
            let draws = (0..1000).map(|i| weights.quantile((f64::from(i) + 0.5) / 1000.0));
            let mean_cosine = draws.map(|draw| draw.angle_to(centre).cos()).sum::<f64>() / 1000.0;
            assert!(((1.0 - mean_cosine) / (0.5 * area_sr / TAU) - 1.0).abs() < 0.05);
            let cells = weights.cells(2, 0.01);
            assert!((cells.iter().map(|cell| cell.share).sum::<f64>() - 1.0).abs() < 1e-12);
        }
        let point = Direction {
            theta: 0.3,
            phi: 1.0,
        };
        assert!(SkyWeights::disc(point, 0.0).quantile(0.5).angle_to(point) < 2e-4);
    }
}
