//! One tile's term in double precision, straight from its definition: no FFT, no table, and the
//! Gaussian densities of all channels instead of their 2×2 reduction.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;

use super::slides::Columns;
use super::tiling::{CHANCES, Plane, Tiling, VARIANCES};
use super::{Task, Tile};
use crate::condition::NODE_STEP_HZ;
use crate::detector::Detector;
use crate::sky::LANES;
use crate::transform::track::Track;

/// One layer of a sheet: each channel's filtered spectrum, whose pixels are white, and how these
/// respond to strain.
struct Layer {
    /// For each bin: its frequency, and its values.
    bins: Vec<(f64, DVector<C64>)>,
    response: DMatrix<C64>,
}

impl Layer {
    fn new(task: &Task, plane: &Plane, sheet: usize, layer: usize) -> Self {
        let (spectra, whitener) = (task.spectra, &task.spectra.whitener);
        let (n, band, centre_hz) = (
            whitener.channels(),
            whitener.band,
            plane.frequency_hz(layer),
        );
        let mut bins = Vec::new();
        let (mut covariance, mut levels) = (DMatrix::zeros(n, n), DVector::zeros(n));
        let first = plane.bank.centre(plane.layers.start + layer, band.low_hz)
            - plane.bank.len() as isize / 2;
        for (bin, window) in (first..).zip(plane.bank.window().map(f64::from)) {
            if !(0..spectra.streams()[0].len() as isize).contains(&bin) {
                continue;
            }
            let f_hz = band.low_hz + bin as f64 / spectra.duration_s;
            let place = (f_hz - band.low_hz) / NODE_STEP_HZ;
            let at = |node: usize| DMatrix::from_row_slice(n, n, whitener.matrix(node));
            let w = at(place as usize).scale(1.0 - place.fract())
                + at(place as usize + 1).scale(place.fract());
            let x = DVector::from_fn(n, |channel, _| {
                spectra.streams()[channel][bin as usize] * window
            });
            covariance += (w.adjoint() * &w).scale(2.0 * window * window);
            levels += DVector::from_fn(n, |c, _| {
                whitener.variance(c, place.round() as usize) * window * window
            });
            let upright = |track: Track| {
                let turns: f64 = track
                    .terms()
                    .iter()
                    .zip(Track::powers(f_hz))
                    .map(|(a, b)| a * b)
                    .sum();
                C64::cis(
                    TAU * (turns + f_hz * (plane.sheets[sheet].lag_s(f_hz) - track.time_s(f_hz))),
                )
            };
            bins.push(match plane.packets_hz {
                Some(_) => (f_hz, w.adjoint() * x),
                None => (
                    f_hz,
                    x * plane.sheets[sheet].track.map_or(C64::ONE, upright),
                ),
            });
        }
        let (whitening, response) = match plane.packets_hz {
            Some(_) => {
                let root = covariance.cholesky().unwrap().unpack();
                (root.clone().try_inverse().unwrap(), root.adjoint())
            }
            None => {
                let gains =
                    levels.map(|level: f64| C64::from((2.0 * level.max(0.7)).sqrt().recip()));
                let mean = whitener.layer_matrix(centre_hz, plane.bank.spacing_hz());
                (
                    DMatrix::from_diagonal(&gains),
                    DMatrix::from_row_slice(n, n, &mean),
                )
            }
        };
        bins.iter_mut()
            .for_each(|(_, values)| *values = &whitening * &*values);
        Self { bins, response }
    }

    /// With the phase of the carrier at that time.
    fn pixel(&self, channel: usize, time_s: f64) -> C64 {
        let terms = self.bins.iter();
        terms
            .map(|(f_hz, values)| values[channel] * C64::cis(TAU * f_hz * time_s))
            .sum()
    }
}

/// The log of what `tile` adds to the evidence of the full sky.
pub(super) fn log_term(detector: &Detector, tiling: &Tiling, task: &Task, tile: Tile) -> f64 {
    let (plane, grid) = (
        &tiling.planes[tile.plane as usize],
        &task.sky.grids[tile.plane as usize],
    );
    let (shape, step_s, n) = (
        &plane.shapes[tile.shape as usize],
        plane.bank.step_s(),
        tiling.channels(),
    );
    let (columns, members) = (Columns::new(task.slides, step_s), tiling.members.len());
    let member_of = |channel: usize| tiling.members.partition_point(|own| own.end <= channel);
    let mut logs = vec![CHANCES.map(|chance| f64::from(chance).ln()); grid.directions.len()];
    for index in shape.layers() {
        let layer = Layer::new(task, plane, tile.sheet as usize, index);
        // `[channel][column]`, from the first that the earliest delay needs.
        let of_channel = |channel: usize| -> Vec<C64> {
            let (member, first) = (member_of(channel), tile.column as usize);
            let first = columns.at_member(tile.slide as usize, member, first) - shape.lead as usize;
            let all =
                first - plane.reach[member]..first + shape.length as usize + plane.reach[member];
            all.map(|column| layer.pixel(channel, column as f64 * step_s))
                .collect()
        };
        let pixels: Vec<_> = (0..n).map(of_channel).collect();
        for (number, (&direction, logs)) in grid.directions.iter().zip(&mut logs).enumerate() {
            let (mut patterns, mut delays_s) = (vec![[0.0; 2]; n], vec![0.0; members]);
            detector.patterns(direction, &mut patterns);
            detector.delays_s(direction, &mut delays_s);
            let shift = |member: usize| {
                let mean_s =
                    grid.table[number / LANES * grid.rows_per_group + 1 + members + member].0[0];
                let reach = plane.reach[member] as f64;
                (f64::from(mean_s) / step_s)
                    .round_ties_even()
                    .clamp(-reach, reach)
            };
            let signal = &layer.response
                * DMatrix::from_fn(n, 2, |channel, polarisation| {
                    let member = member_of(channel);
                    let rest_s = delays_s[member] - delays_s[0] - shift(member) * step_s;
                    C64::from_polar(
                        patterns[channel][polarisation],
                        -TAU * plane.frequency_hz(index) * rest_s,
                    )
                });
            let signal = signal.unscale(signal.norm());
            for (log, variance) in logs.iter_mut().zip(VARIANCES) {
                let variance = 2.0 * f64::from(variance * shape.variance);
                let covariance =
                    DMatrix::identity(n, n) + (&signal * signal.adjoint()).scale(variance);
                let (determinant, inverse) = (
                    covariance.determinant().re,
                    covariance.try_inverse().unwrap(),
                );
                for column in 0..shape.length as usize {
                    let place = |member: usize| {
                        (shift(member) + (column + plane.reach[member]) as f64) as usize
                    };
                    let z = DVector::from_fn(n, |channel, _| {
                        pixels[channel][place(member_of(channel))]
                    });
                    let log_ratio =
                        z.norm_squared() - z.dotc(&(&inverse * &z)).re - determinant.ln();
                    *log += f64::from(shape.independence) * log_ratio;
                }
            }
        }
    }
    let most = logs.as_flattened().iter().copied().fold(f64::MIN, f64::max);
    let sum: f64 = logs
        .as_flattened()
        .iter()
        .map(|log| (log - most).exp())
        .sum();
    f64::from(shape.log_prior) + most + (sum / logs.len() as f64).ln()
}
