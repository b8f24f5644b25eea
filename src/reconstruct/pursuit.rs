//! Where to put the next atom, and what it must explain to be believed.

use num_complex::Complex32 as C32;

use super::atom::{Atom, Shape, Target};
use crate::transform::narrow;
use crate::transform::wdm::{self, Wdm};

/// The energy that noise gives an atom beside those already there, in a few events in a hundred.
const ATOM_COST: f64 = 21.0;
/// Two interferometers hardly see a second polarisation, so their noise offers less.
const PAIR_DISCOUNT: f64 = 2.5;
/// A pixel catches less than the fitted atom will.
const PIXEL_SHORTFALL: f64 = 7.0;
/// Atoms whose envelopes are further apart than this belong to different bursts.
const GAP_S: f64 = 0.1;
/// Keeps a long, faint atom of noise from tying together the bursts on either side of it.
const LONGEST_REACH_S: f64 = 0.4;

/// The energy that `shape` must explain to join `atoms`, or `None` if it is too far from them.
/// The further away and the more unlike them it is, the more places noise has had to produce it.
pub(super) fn cost(shape: Shape, atoms: &[Atom], target: &Target) -> Option<f64> {
    let places = |atom: &Atom| {
        let (a, b) = (shape, atom.shape);
        let apart_s = (a.time_s - b.time_s).abs();
        let reach_s =
            GAP_S + (3.0 * b.width_s()).min(LONGEST_REACH_S) + (3.0 * a.width_s()).min(GAP_S);
        let in_time = apart_s.powi(2) / (a.width_s().powi(2) + b.width_s().powi(2));
        let in_frequency =
            (a.frequency_hz - b.frequency_hz).powi(2) / (a.width_hz.powi(2) + b.width_hz.powi(2));
        let unlike = 0.5 * (a.width_hz / b.width_hz + b.width_hz / a.width_hz);
        let near = apart_s < reach_s && in_frequency < target.priors.reach_widths.powi(2);
        near.then_some(unlike * (1.0 + 0.25 * (in_time + in_frequency)))
    };
    let nearest = atoms.iter().filter_map(places).min_by(f64::total_cmp)?;
    let discount = if target.segment.channels == 2 {
        PAIR_DISCOUNT
    } else {
        0.0
    };
    Some(ATOM_COST - discount + 4.5 * nearest.ln())
}

/// Looks through the residual's pixels at every resolution.
pub(super) struct Pursuit {
    transforms: Vec<Wdm>,
}

impl Pursuit {
    pub(super) fn new(spacings_hz: &[f64], duration_s: f64) -> Self {
        let fitting = spacings_hz
            .iter()
            .filter(|&&spacing_hz| spacing_hz * duration_s >= 2.0);
        Self {
            transforms: fitting
                .map(|&spacing_hz| Wdm::new(spacing_hz, duration_s, 1))
                .collect(),
        }
    }

    /// The most promising pixel, if any could pay for an atom.
    pub(super) fn next_shape(&self, target: &Target, atoms: &[Atom]) -> Option<Shape> {
        let band = target.segment.whitener.band;
        let streams = whitened_residual(target);
        let mut pixels = [Vec::new(), Vec::new()];
        let mut best = (-PIXEL_SHORTFALL, None);
        for transform in &self.transforms {
            let (spacing_hz, len) = (transform.spacing_hz(), transform.len());
            let layers = transform.layers(band.low_hz, band.high_hz);
            for (stream, pixels) in streams.iter().zip(&mut pixels) {
                transform.transform(stream, band.low_hz, layers.clone(), pixels);
            }
            for (index, (plus, cross)) in pixels[0].iter().zip(&pixels[1]).enumerate() {
                let energy = f64::from(plus.norm_sqr() + cross.norm_sqr());
                if energy - (ATOM_COST - PAIR_DISCOUNT) <= best.0 {
                    continue;
                }
                // Time 0 is the segment's centre, so the second half of a layer comes before it.
                let steps = ((index + len / 2) % len) as f64 - (len / 2) as f64;
                let frequency_hz = (layers.start() + index / len) as f64 * spacing_hz;
                let shape =
                    Shape::of_pixel(steps * wdm::step_s(spacing_hz), frequency_hz, spacing_hz);
                if let Some(cost) = cost(shape, atoms, target)
                    && energy - cost > best.0
                {
                    best = (energy - cost, Some(shape));
                }
            }
        }
        best.1
    }
}

/// The residual in the two polarisations, each with at most unit noise.
fn whitened_residual(target: &Target) -> [Vec<C32>; 2] {
    let projection = target.projection;
    let bins = projection
        .overlaps
        .iter()
        .zip(&projection.normals)
        .zip(target.strain);
    let whitened = bins.map(|((overlap, normal), &strain)| {
        let white = normal
            .regulated(0.03)
            .root()
            .solve(overlap - normal.times(strain));
        (narrow(white[0]), narrow(white[1]))
    });
    whitened.unzip::<_, _, Vec<_>, Vec<_>>().into()
}
