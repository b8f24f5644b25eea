//! A sphere's currents, reduced so that any model of it can be tried on them.
//!
//! The currents' lines leak through every window, and so their spectra cannot be compared with a
//! model's. But the right model turns them into white *residuals*, by a matrix A(f) that is close to
//! a polynomial. Applied to the bins of a plain FFT before Hann's window mixes neighbours, it
//! cancels the leakage too. Within each hertz A is interpolated from three frequencies, so that one
//! covariance of three sets of currents holds all that the data say there.

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::band::NODES_PER_HZ;
use super::spectrogram::{HOP_S, SEGMENT_S, Segments};
use super::{Band, Baseband, NODE_STEP_HZ};
use crate::detector::{ModeChannels, Sphere, product};
use crate::transform::fft;

/// The currents at one frequency.
#[derive(Clone)]
pub(super) struct Bin {
    /// A column for each segment.
    pub(super) cells: DMatrix<C64>,
    /// S^−½ of the model.
    pub(super) root: DMatrix<C64>,
}

/// Hann's window, as weights of three neighbouring bins.
const HANN: [f64; 3] = [-0.25, 0.5, -0.25];
/// The middle of a strip, above its first bin.
const MIDDLE_HZ: f64 = 0.5 - 0.5 * NODE_STEP_HZ;
/// The variance of the frequencies that a strip holds, from its bins and from the window.
const SPREAD_HZ2: f64 =
    (1.0 - NODE_STEP_HZ * NODE_STEP_HZ) / 12.0 + 1.0 / (3.0 * SEGMENT_S * SEGMENT_S);
/// The segments that are transformed at a time.
const BATCH: usize = 32;

/// Lagrange's weights of the values at −1, 0 and 1 Hz.
fn lagrange(offset_hz: C64) -> [C64; 3] {
    let x = offset_hz;
    [0.5 * x * (x - 1.0), 1.0 - x * x, 0.5 * x * (x + 1.0)]
}

/// Overlapping segments of one member's currents. Each hertz of the band is a *strip*.
pub(crate) struct Currents<'a> {
    segments: Segments<'a>,
    band: Band,
    member: usize,
    channels: usize,
    /// `[cell of a strip][bin around it][set]`
    weights: [[[f64; 3]; 3]; NODES_PER_HZ],
}

/// The covariance of the three sets of currents in one strip.
#[derive(Clone)]
pub(crate) struct Moments {
    pub(crate) covariance: DMatrix<C64>,
    /// The independent cells behind it.
    pub(crate) samples: f64,
}

/// A model's matrix from the three sets of currents in one strip to the residuals.
#[derive(Clone)]
pub(crate) struct Whitening(pub(crate) DMatrix<C64>);

impl<'a> Currents<'a> {
    /// `data` hold the recorded channels. `None` if they are too short.
    pub(crate) fn new(band: Band, data: &'a [Baseband], member: usize) -> Option<Self> {
        let scale = (0.375 * SEGMENT_S).sqrt().recip() / band.rate_hz;
        let weights = |cell: usize, bin: usize| {
            let offset_hz = ((cell + bin) as f64 - 1.0) * NODE_STEP_HZ - MIDDLE_HZ;
            lagrange(offset_hz.into()).map(|weight| weight.re * HANN[bin] * scale)
        };
        Some(Self {
            segments: Segments::new(band, data)?,
            channels: data[0].members[member].len(),
            weights: std::array::from_fn(|cell| [0, 1, 2].map(|bin| weights(cell, bin))),
            band,
            member,
        })
    }

    pub(crate) fn strips(&self) -> usize {
        self.band.width_hz() as usize
    }

    /// The middle of `strip`.
    pub(crate) fn frequency_hz(&self, strip: usize) -> f64 {
        self.band.low_hz + MIDDLE_HZ + strip as f64
    }

    pub(crate) fn duration_s(&self) -> f64 {
        self.segments.duration_s()
    }

    /// The independent cells in all strips.
    pub(crate) fn samples(&self) -> f64 {
        (self.segments.starts.len() * self.strips()) as f64 * HOP_S
    }

    /// For each strip. The model must have a transducer for each channel.
    pub(crate) fn whitenings(&self, sphere: &Sphere) -> Vec<Whitening> {
        let at = |node: usize| sphere.square_channels(self.frequency_hz(node) - 1.0);
        let nodes: Vec<_> = (0..self.strips() + 2).into_par_iter().map(at).collect();
        let n = self.channels;
        let whitening = |three: &[ModeChannels]| {
            let noise = (&three[0].noise + &three[2].noise).scale(0.5 * SPREAD_HZ2)
                + three[1].noise.scale(1.0 - SPREAD_HZ2);
            let mut matrix = DMatrix::from_fn(n, 3 * n, |row, k| three[k / n].unmix[(row, k % n)]);
            match noise.cholesky() {
                Some(root) => drop(root.l_dirty().solve_lower_triangular_mut(&mut matrix)),
                None => matrix.fill(f64::NAN.into()),
            }
            Whitening(matrix)
        };
        nodes.par_windows(3).map(whitening).collect()
    }

    /// The plain FFT of each channel of `segment`, from the bin below the band: `[bin][channel]`.
    fn spectra(&self, segment: usize) -> Vec<C64> {
        let (data, first) = self.segments.starts[segment];
        let (len, bins) = (self.band.samples(SEGMENT_S), self.band.bins(SEGMENT_S));
        let series = data.members[self.member].iter();
        let mut all: Vec<C64> = series
            .flat_map(|own| &own[first..][..len])
            .copied()
            .collect();
        fft::forward(len).process(&mut all);
        let row = |bin: usize| all[bin..].iter().step_by(len).copied();
        (bins.start - 1..=bins.end).flat_map(row).collect()
    }

    /// Writes the three sets of currents in one `cell` of `strip`.
    fn cell(&self, spectra: &[C64], strip: usize, cell: usize, sets: &mut [C64]) {
        let n = self.channels;
        let bins = &spectra[(strip * NODES_PER_HZ + cell) * n..][..3 * n];
        let [below, own, above] = self.weights[cell];
        for (set, values) in sets.chunks_exact_mut(n).enumerate() {
            for (k, value) in values.iter_mut().enumerate() {
                *value =
                    bins[k] * below[set] + bins[n + k] * own[set] + bins[2 * n + k] * above[set];
            }
        }
    }

    /// The residuals' energy, as `[segment][strip]`.
    pub(crate) fn energies(&self, whitenings: &[Whitening]) -> Vec<Vec<f64>> {
        let rows: Vec<_> = whitenings.iter().map(|own| own.0.transpose()).collect();
        let of_segment = |segment: usize| {
            let (spectra, mut sets) = (self.spectra(segment), vec![C64::ZERO; 3 * self.channels]);
            let of_strip = |(strip, rows): (usize, &DMatrix<C64>)| {
                let mut energy = 0.0;
                for cell in 0..NODES_PER_HZ {
                    self.cell(&spectra, strip, cell, &mut sets);
                    for row in rows.as_slice().chunks_exact(sets.len()) {
                        energy += row
                            .iter()
                            .zip(&sets)
                            .map(|(a, x)| a * x)
                            .sum::<C64>()
                            .norm_sqr();
                    }
                }
                energy
            };
            rows.iter().enumerate().map(of_strip).collect()
        };
        (0..self.segments.starts.len())
            .into_par_iter()
            .map(of_segment)
            .collect()
    }

    /// For each strip, over the segments for which `is_used(segment, strip)`.
    pub(crate) fn moments(&self, is_used: impl Fn(usize, usize) -> bool + Sync) -> Vec<Moments> {
        let (size, count) = (3 * self.channels, self.segments.starts.len());
        let mut sums = vec![(DMatrix::<C64>::zeros(size, size), 0.0); self.strips()];
        for first in (0..count).step_by(BATCH) {
            let batch = (first..count.min(first + BATCH)).into_par_iter();
            let batch: Vec<_> = batch
                .map(|segment| (segment, self.spectra(segment)))
                .collect();
            sums.par_iter_mut()
                .enumerate()
                .for_each(|(strip, (sum, used))| {
                    let mut sets = vec![C64::ZERO; size];
                    for (_, spectra) in batch.iter().filter(|own| is_used(own.0, strip)) {
                        *used += 1.0;
                        for cell in 0..NODES_PER_HZ {
                            self.cell(spectra, strip, cell, &mut sets);
                            for (column, sums) in
                                sum.as_mut_slice().chunks_exact_mut(size).enumerate()
                            {
                                let (right, sums) =
                                    (sets[column].conj(), sums[column..].iter_mut());
                                sums.zip(&sets[column..])
                                    .for_each(|(sum, left)| *sum += left * right);
                            }
                        }
                    }
                });
        }
        let mean = |(mut sum, used): (DMatrix<C64>, f64)| {
            for (column, row) in (0..size).flat_map(|k| (0..k).map(move |j| (k, j))) {
                sum[(row, column)] = sum[(column, row)].conj();
            }
            Moments {
                covariance: sum.unscale(used.max(1.0) * NODES_PER_HZ as f64),
                samples: used * HOP_S,
            }
        };
        sums.into_iter().map(mean).collect()
    }

    /// A few cells of each strip, from which to tell the wiring.
    pub(super) fn bins(&self, whitenings: &[Whitening]) -> Vec<Bin> {
        let (n, count) = (self.channels, self.segments.starts.len());
        let segments = (0..count).step_by(count.div_ceil(BATCH));
        let spectra: Vec<_> = segments.map(|segment| self.spectra(segment)).collect();
        let bin = |(strip, whitening): (usize, &Whitening)| {
            let (mut cells, mut sets) = (DMatrix::zeros(n, spectra.len()), vec![C64::ZERO; 3 * n]);
            for (mut cell, spectra) in cells.column_iter_mut().zip(&spectra) {
                self.cell(spectra, strip, 0, &mut sets);
                sets.iter()
                    .enumerate()
                    .for_each(|(k, value)| cell[k % n] += value);
            }
            Bin {
                cells,
                root: whitening.damped(),
            }
        };
        whitenings.iter().enumerate().map(bin).collect()
    }
}

impl Moments {
    /// The two-sided density of `channel`.
    pub(crate) fn density(&self, channel: usize) -> f64 {
        let n = self.covariance.nrows() / 3;
        let own = self
            .covariance
            .view_with_steps((channel, channel), (3, 3), (n - 1, n - 1));
        own.sum().re
    }
}

impl Whitening {
    /// The covariance of the residuals, which is 1 for the right model.
    pub(crate) fn residuals(&self, moments: &Moments) -> DMatrix<C64> {
        product(&product(&self.0, &moments.covariance), &self.0.adjoint())
    }

    /// A(f) at `offset_hz` from the middle of the strip.
    pub(crate) fn at(&self, offset_hz: C64) -> DMatrix<C64> {
        let (n, weights) = (self.0.nrows(), lagrange(offset_hz));
        DMatrix::from_fn(n, n, |row, k| {
            (0..3)
                .map(|set| self.0[(row, set * n + k)] * weights[set])
                .sum()
        })
    }

    /// A(f − i·1 Hz). Unlike A(f) it is singular nowhere, and by Cauchy's theorem its ln det has the
    /// same integral over the band, which one value for each strip then gives.
    pub(crate) fn damped(&self) -> DMatrix<C64> {
        self.at(-C64::I)
    }

    /// Whether each strip holds one of the model's resonances, or lies beside it.
    pub(crate) fn resonances(all: &[Self]) -> Vec<bool> {
        let holds = |own: &Self| {
            // Beside a zero at the distance d, this is about (1 + 1/d²).
            let ratio = own.damped().determinant() / own.at(C64::ZERO).determinant();
            ratio.norm_sqr() > 1.6
        };
        all.iter().map(holds).collect()
    }
}

/// The mean covariance of some strips, and the sum of their samples.
pub(crate) fn pooled(strips: &[(DMatrix<C64>, f64)]) -> (DMatrix<C64>, f64) {
    let samples: f64 = strips.iter().map(|strip| strip.1).sum();
    let weighted = strips
        .iter()
        .map(|(matrix, own)| matrix.scale(own / samples.max(1.0)));
    (weighted.sum(), samples)
}
