//! The whitening filter. Its response ends after two seconds, so that no seam can show in its output
//! and nothing rings for longer, however large the spectrum's range.

mod inpainting;

use std::sync::Arc;

use fearless_simd::{Level, dispatch};
use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::kaiser::{Kaiser, shortened};
use super::model::Group;
use super::whitener::Table;
use super::{Band, Baseband, NODE_STEP_HZ, Whitener};
use crate::transform::fft;
use crate::{GpsTime, Span};

/// How far the response reaches on each side. Its values at the nodes then fix it.
pub(super) const REACH_S: f64 = 0.5 / NODE_STEP_HZ;
/// One FFT.
const PIECE_S: f64 = 16.0;
/// A variance below this is an empty band's.
const NO_VARIANCE: f64 = 1e-8;

/// The whitening that one group should have, before it is made short.
pub(super) struct Target {
    pub(super) member: usize,
    /// The place of its first channel among the member's.
    first: usize,
    /// At each node.
    pub(super) matrices: Vec<DMatrix<C64>>,
    /// `[stream][node]`: the standard deviation that this leaves.
    pub(super) deviations: Vec<Vec<f64>>,
    /// What keeps lines and steep slopes from leaking; `None` if the target is smooth.
    pub(super) window: Option<Kaiser>,
}

impl Target {
    /// For `matrices` that whiten `group` fully.
    pub(super) fn plain(group: &Group, matrices: &[DMatrix<C64>]) -> Self {
        Self {
            member: group.member,
            first: group.outputs.start,
            matrices: matrices.to_vec(),
            deviations: vec![vec![1.0; matrices.len()]; group.outputs.len()],
            window: None,
        }
    }

    /// Multiplies every stream by `gain` at `node`.
    pub(super) fn weigh(&mut self, node: usize, gain: f64) {
        self.matrices[node].scale_mut(gain);
        self.deviations.iter_mut().for_each(|d| d[node] *= gain);
    }
}

/// From strain channels to whitened streams.
pub(crate) struct Filter {
    /// Its response at the nodes.
    pub(crate) whitener: Arc<Whitener>,
    groups: Vec<Response>,
}

struct Response {
    member: usize,
    first: usize,
    size: usize,
    /// `[row × size + column][bin of a piece]`, with the FFTs' and the streams' scales.
    entries: Vec<Vec<C64>>,
}

impl Filter {
    /// From a target for each group, in the order of the streams.
    pub(super) fn new(band: Band, targets: Vec<Target>) -> Self {
        let each = targets.par_iter().map(|target| design(&band, target));
        let (tables, groups) = each.unzip();
        Self {
            whitener: Arc::new(Whitener::new(band, tables)),
            groups,
        }
    }

    /// The whitened streams over `output`, which is whole seconds.
    pub(super) fn apply(&self, data: &Baseband, output: Span) -> Vec<Vec<C64>> {
        let band = self.whitener.band;
        let (len, reach) = (band.samples(PIECE_S), band.samples(REACH_S));
        let kept_s = PIECE_S - 2.0 * REACH_S;
        let spectrum = |series: &Vec<C64>, origin: GpsTime| {
            let mut piece = vec![C64::ZERO; len];
            add_shifted(
                &mut piece,
                series,
                ((data.start - origin) * band.rate_hz).round() as isize,
            );
            fft::forward(len).process(&mut piece);
            piece
        };
        let samples = band.samples(output.duration_s());
        let mut streams = Vec::new();
        for group in &self.groups {
            let mut series = vec![vec![C64::ZERO; samples]; group.size];
            let pieces = cut_alike(&mut series, band.samples(kept_s));
            let pieces = pieces.into_par_iter().enumerate();
            pieces.for_each(|(index, outputs)| {
                let origin = output.start + (index as f64 * kept_s - REACH_S);
                let inputs = &data.members[group.member][group.first..][..group.size];
                let spectra: Vec<_> = inputs.iter().map(|z| spectrum(z, origin)).collect();
                mix(&group.entries, &spectra, reach, outputs);
            });
            streams.append(&mut series);
        }
        streams
    }
}

fn design(band: &Band, target: &Target) -> (Table, Response) {
    let mut table = Table::faded(band, target);
    let size = table.size;
    let (len, bins) = (band.samples(2.0 * REACH_S), band.samples(PIECE_S));
    let first = band.bins(2.0 * REACH_S).start;
    let window = (target.window).map_or_else(|| vec![1.0; len], |kaiser| kaiser.samples(len));
    let short = |values: &mut dyn Iterator<Item = C64>, bins: usize| {
        let mut response = vec![C64::ZERO; len];
        let places = response[first..].iter_mut().zip(values);
        places.for_each(|(place, value)| *place = value);
        shortened(&response, &window, bins)
    };
    let scale = (2.0 / band.rate_hz).sqrt() / bins as f64;
    let mut entries = Vec::new();
    for entry in 0..size * size {
        let values = table.matrices[entry..].iter().step_by(size * size);
        let response = short(&mut values.copied(), bins);
        if target.window.is_some() {
            let at_nodes = response.iter().step_by(bins / len).skip(first);
            let values = table.matrices[entry..].iter_mut().step_by(size * size);
            values
                .zip(at_nodes)
                .for_each(|(value, real)| *value = *real);
        }
        entries.push(response.iter().map(|value| value * scale).collect());
    }
    for variances in (table.variances.iter_mut()).filter(|_| target.window.is_some()) {
        let deviations = short(&mut variances.iter().map(|v| v.sqrt().into()), len);
        for (variance, deviation) in variances.iter_mut().zip(&deviations[first..]) {
            let power = deviation.norm_sqr().min(1.0);
            *variance = if power < NO_VARIANCE { 0.0 } else { power };
        }
    }
    let response = Response {
        member: target.member,
        first: target.first,
        size,
        entries,
    };
    (table, response)
}

/// Takes a piece's `spectra` through `gains`, which are `[output][input]`, and back to time. Each of
/// `outputs` gets its samples from `first` on.
pub(super) fn mix(
    gains: &[Vec<C64>],
    spectra: &[Vec<C64>],
    first: usize,
    outputs: Vec<&mut [C64]>,
) {
    let mut sum = vec![C64::ZERO; spectra[0].len()];
    for (output, row) in outputs.into_iter().zip(gains.chunks(spectra.len())) {
        sum.fill(C64::ZERO);
        for (gains, spectrum) in row.iter().zip(spectra) {
            add_products(&mut sum, gains, spectrum);
        }
        fft::inverse(sum.len()).process(&mut sum);
        output.copy_from_slice(&sum[first..][..output.len()]);
    }
}

fn add_products(sums: &mut [C64], gains: &[C64], spectrum: &[C64]) {
    dispatch!(Level::new(), _ => for ((sum, gain), value) in sums.iter_mut().zip(gains).zip(spectrum) {
        *sum += gain * value;
    });
}

/// Adds `source` to `sum`, with its first sample at `place`, as far as the two overlap.
pub(super) fn add_shifted(sum: &mut [C64], source: &[C64], place: isize) {
    let sums = sum.iter_mut().skip(place.max(0) as usize);
    let source = source.iter().skip((-place).max(0) as usize);
    sums.zip(source).for_each(|(sum, value)| *sum += value);
}

/// Cuts series of one length into pieces of `len`: `[piece][series]`.
pub(super) fn cut_alike(series: &mut [Vec<C64>], len: usize) -> Vec<Vec<&mut [C64]>> {
    let mut pieces: Vec<Vec<&mut [C64]>> = Vec::new();
    pieces.resize_with(series[0].len().div_ceil(len), Vec::new);
    for one in series {
        let parts = pieces.iter_mut().zip(one.chunks_mut(len));
        parts.for_each(|(piece, part)| piece.push(part));
    }
    pieces
}
