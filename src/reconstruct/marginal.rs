//! The marginal likelihood of [`chain`](super::chain) for envelopes, from one direction.
//! A fit spends most of its time here.

use fearless_simd::{Level, Simd, dispatch};

use super::chain::Filter;
use super::envelope::{Envelope, Outline, PHASE_TERMS};
use super::lanes::{Complex, Hermitian, Measurement, Real};
use super::pair::{Normal, Pair};
use super::strip::{Strip, Subband};

/// A phase is carried from cell to cell this often. Its error grows as the square, to 1e-9.
const RUN: usize = 64;

pub(super) struct Marginal<'a> {
    strip: &'a Strip,
    cells: &'a [Subband],
    origin_s: f64,
    /// Whether the second amplitude is unseen.
    polarised: bool,
    /// Empty until a track needs them.
    bases: Vec<[f64; PHASE_TERMS]>,
    /// For each cell, a(f) with the phase that the strip has not taken out.
    templates: Vec<Complex>,
}

impl<'a> Marginal<'a> {
    /// `cells` are those of `strip`, whose phases refer to `origin_s`.
    pub(super) fn new(strip: &'a Strip, cells: &'a [Subband], origin_s: f64) -> Self {
        Self {
            polarised: cells.iter().all(|cell| cell.normal.cross == 0.0),
            bases: Vec::new(),
            templates: vec![Complex::default(); cells.len()],
            strip,
            cells,
            origin_s,
        }
    }

    /// For up to eight `envelopes` of one kind: the log evidence, and ln(hrss/SNR).
    pub(super) fn of(&mut self, envelopes: &[Envelope]) -> [Real; 2] {
        dispatch!(Level::new(), simd => {
            self.fill_phases(simd, envelopes);
            let powers = match envelopes[0].outline {
                Outline::Gaussian => self.shape(envelopes, Outline::Gaussian),
                Outline::Flat => self.shape(envelopes, Outline::Flat),
                Outline::Lorentzian => self.shape(envelopes, Outline::Lorentzian),
                Outline::Merger => self.shape(envelopes, Outline::Merger),
            };
            self.integrate(envelopes, powers)
        })
    }

    #[inline(always)]
    fn fill_phases<S: Simd>(&mut self, simd: S, envelopes: &[Envelope]) {
        let mut terms = [Real::default(); PHASE_TERMS];
        for lane in 0..terms[0].0.len() {
            let own = envelopes[lane.min(envelopes.len() - 1)].phase_terms(self.origin_s);
            for (term, (taken, own)) in terms.iter_mut().zip(self.strip.phase_terms.iter().zip(own))
            {
                term.0[lane] = taken - own;
            }
        }
        if envelopes[0].track.is_some() {
            if self.bases.is_empty() {
                self.bases = self.strip.bases();
            }
            for (template, &basis) in self.templates.iter_mut().zip(&self.bases) {
                let mut turns = Real::default().in_register(simd);
                for (term, power) in terms.iter().zip(basis) {
                    turns += term.in_register(simd) * power;
                }
                *template = Complex::phasor(Real(*turns));
            }
            return;
        }
        // Without a track the phase is a parabola, whose second differences are constant.
        let ([linear, square, ..], step_hz) = (terms, self.strip.step_hz);
        let bend = Complex::phasor(square * (2.0 * step_hz * step_hz));
        for (templates, cells) in self.templates.chunks_mut(RUN).zip(self.cells.chunks(RUN)) {
            let f_hz = cells[0].frequency_hz;
            let mut phase = Complex::phasor((linear + square * f_hz) * f_hz);
            let mut turn = Complex::phasor((linear + square * (2.0 * f_hz + step_hz)) * step_hz);
            for template in templates {
                (*template, phase, turn) = (phase, phase * turn, turn * bend);
            }
        }
    }

    /// Multiplies the phases by the `outline`, and returns its power as heard and as strain.
    #[inline(always)]
    fn shape(&mut self, envelopes: &[Envelope], outline: Outline) -> [Real; 2] {
        let centre_hz = Real::of(envelopes, |e| e.centre_hz);
        let per_hz = Real::of(envelopes, |e| e.width_hz.recip());
        let (mut heard, mut strain) = (Real::splat(1e-200), Real::splat(1e-200));
        for (template, cell) in self.templates.iter_mut().zip(self.cells) {
            let f_hz = Real::splat(cell.frequency_hz);
            let amplitude = outline.at((f_hz - centre_hz) * per_hz, f_hz);
            let power;
            (*template, power) = match outline {
                Outline::Lorentzian => (*template * amplitude, amplitude.re),
                _ => (*template * amplitude.re, amplitude.re * amplitude.re),
            };
            (heard, strain) = (heard + power * cell.normal.trace(), strain + power);
        }
        [heard, strain]
    }

    #[inline(always)]
    fn integrate(&self, envelopes: &[Envelope], [heard, strain]: [Real; 2]) -> [Real; 2] {
        let variance = Real::of(envelopes, |e| 0.5 * e.energy) / heard;
        let correlation = Real::of(envelopes, |e| e.correlation(self.strip.step_hz));
        let mut filter = Filter::new([variance; 2], [correlation; 2]);
        let each = self.cells.iter().zip(&self.templates);
        // A chain that never forgets is one amplitude, for which the measurements simply add up.
        let (mut overlap, mut normal) = ([Complex::default(); 2], Hermitian::default());
        match (envelopes[0].spread_s.is_some(), self.polarised) {
            (true, true) => {
                for (cell, &template) in each {
                    let measurement =
                        Measurement::splat(cell.overlap, cell.normal).through(template);
                    filter.read_first(measurement.overlap[0], measurement.normal.plus);
                }
            }
            (true, false) => {
                for (cell, &template) in each {
                    filter.read(Measurement::splat(cell.overlap, cell.normal).through(template));
                }
            }
            (false, true) => {
                for (cell, &template) in each {
                    overlap[0] = overlap[0] + Complex::splat(cell.overlap[0]) * template.conj();
                }
                filter.read_first(overlap[0], heard);
            }
            (false, false) => {
                for (cell, &template) in each {
                    let measurement =
                        Measurement::splat(cell.overlap, cell.normal).through(template);
                    overlap = [
                        overlap[0] + measurement.overlap[0],
                        overlap[1] + measurement.overlap[1],
                    ];
                    normal = normal + measurement.normal;
                }
                filter.read(Measurement { overlap, normal });
            }
        }
        [filter.log_marginal(), (strain / heard).map(f64::ln) * 0.5]
    }
}

/// The evidence in `measurements` for a burst like `envelope` that is as loud as it likes, up to the
/// envelope's own energy. They are `step_hz` apart, and have been through its template.
pub(super) fn best_log_marginal(
    envelope: &Envelope,
    measurements: &[(Pair, Normal)],
    step_hz: f64,
) -> f64 {
    #[inline(always)]
    fn run(variance: Real, correlation: f64, measurements: &[(Pair, Normal)]) -> Real {
        let mut filter = Filter::new([variance; 2], [Real::splat(correlation); 2]);
        for &(overlap, normal) in measurements {
            filter.read(Measurement::splat(overlap, normal));
        }
        filter.log_marginal()
    }
    let heard = measurements
        .iter()
        .map(|(_, normal)| normal.trace())
        .sum::<f64>()
        + 1e-100;
    let variance =
        Real([1.0, 0.75, 0.55, 0.35, 0.18, 0.07, 0.02, 0.004]) * (0.5 * envelope.energy / heard);
    let each =
        dispatch!(Level::new(), _ => run(variance, envelope.correlation(step_hz), measurements));
    each.0.into_iter().fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64 as C64;

    use super::super::chain::{Matrix, Smoother};
    use super::super::geometry::Aim;
    use super::super::{Segment, Window};
    use super::*;
    use crate::condition::{Band, Spectra, Whitener};
    use crate::simulate::stream_rng;
    use crate::transform::track::Track;
    use crate::{Detector, GpsTime, Span};

    /// With the library's sines, and the filter's plain twin.
    fn plainly(strip: &Strip, cells: &[Subband], envelope: &Envelope, origin_s: f64) -> f64 {
        let amplitudes = envelope.amplitudes(cells.iter().map(|cell| cell.frequency_hz));
        let powers = cells
            .iter()
            .zip(&amplitudes)
            .map(|(cell, a)| a.norm_sqr() * cell.normal.trace());
        let (size, terms) = (
            (0.5 * envelope.energy / powers.sum::<f64>()).sqrt(),
            envelope.phase_terms(origin_s),
        );
        let measurements =
            cells
                .iter()
                .zip(amplitudes)
                .zip(strip.bases())
                .map(|((cell, a), basis)| {
                    let turns: f64 = (0..PHASE_TERMS)
                        .map(|i| (strip.phase_terms[i] - terms[i]) * basis[i])
                        .sum();
                    (
                        Matrix::identity() * (a * C64::from_polar(size, TAU * turns)),
                        cell.normal,
                    )
                });
        let smoother = Smoother::new(measurements, [envelope.correlation(strip.step_hz); 2]);
        let overlaps: Vec<Pair> = cells.iter().map(|cell| cell.overlap).collect();
        smoother.log_marginal(&overlaps, &smoother.strain(&overlaps))
    }

    #[test]
    fn every_shortcut_gives_the_plain_integral() {
        let (start, band) = (GpsTime::from_seconds(0), Band::new([32.0, 288.0]).unwrap());
        let whitener = Whitener::of_model(&Detector::load("H1,L1").unwrap(), band);
        let spectra = Spectra::noise(whitener, start, 16.0, &mut stream_rng(1, [0]));
        let block = spectra.into_block(Span::new(start + 4.0, start + 12.0));
        let segment = Segment::cut(
            &block,
            Window::covering([7.0, 9.0], [0.0, 16.0]),
            &[0.0; 2],
            &[],
        );
        let mut aim = Aim::nowhere();
        aim.patterns[..2].copy_from_slice(&[[0.6, 0.2], [-0.3, 0.7]]);
        for (outline, kind) in Outline::ALL
            .into_iter()
            .flat_map(|o| (0..16).map(move |kind| (o, kind)))
        {
            let has = |bit: u32| kind >> bit & 1 == 1;
            let first = Envelope {
                outline,
                centre_hz: 120.0,
                width_hz: 30.0,
                energy: 1e4,
                time_s: 8.0,
                pivot_hz: 120.0,
                bandwidth_hz: 20.0,
                spread_s: has(0).then_some(0.02),
                track: has(1).then(|| Track::with_sweep(0.5, [32.0, 288.0])),
                bend_s_per_hz: has(2).then_some(0.0),
                limits_hz: [0.0, f64::INFINITY],
            };
            let moved = Envelope {
                time_s: 8.003,
                bend_s_per_hz: has(2).then_some(1e-4),
                track: has(1).then(|| Track::with_sweep(0.51, [32.0, 288.0])),
                ..first
            };
            let strip = Strip::for_envelopes(&segment, &first, vec![0.0; 2]);
            let along = |cell: Subband| if has(3) { cell.along(Pair::y()) } else { cell };
            let cells: Vec<_> = strip.project(&aim).into_iter().map(along).collect();
            let [found, _] = Marginal::new(&strip, &cells, 8.0).of(&[first, moved]);
            for (found, envelope) in found.0.into_iter().zip([first, moved]) {
                let truth = plainly(&strip, &cells, &envelope, 8.0);
                assert!(
                    (found - truth).abs() < 1e-6,
                    "{envelope:?}: {found} {truth}"
                );
            }
        }
    }
}
