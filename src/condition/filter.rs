//! The whitening filter. Its response ends after two seconds, so that no seam can show in its output
//! and nothing rings for longer, however large the spectrum's range.

mod inpainting;

use std::sync::Arc;

use num_complex::Complex64 as C64;
use rayon::prelude::*;

use super::convolution::{add_shifted, cut_alike, mix};
use super::kaiser::shortened;
use super::target::Target;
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
