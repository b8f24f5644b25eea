//! Where a burst's energy lies in time and frequency: the prior for its waveform.
//!
//! After Searle, Sutton and Tinto (arXiv:0809.2809), the strain is a Gaussian random
//! a(f) · exp(−2πi·turns(f)) · g(f). The outline a and the phase are described here,
//! by up to seven numbers. The rest, g, is a random [chain](super::chain) that is integrated out.

use std::f64::consts::{PI, SQRT_2, TAU};

use num_complex::Complex64 as C64;

use super::fit::misfit::FAINT;
use super::lanes::{Complex, LANES, Real};
use super::newton::Axis;
use super::{Priors, Segment};
use crate::transform::track::Track;

/// The number of functions of frequency in which the phase is linear.
pub(super) const PHASE_TERMS: usize = 6;
/// The prior on time is flat over far more than any burst's error, and is then taken per second.
const TIME_RANGE_S: f64 = 30.0;
/// A binary is one packet on its track, or a few where that lacks its spins and its merger.
const BINARY_PACKETS: f64 = 3.0;

/// The shape of the amplitude spectrum, in x = (f − centre)/width.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outline {
    /// exp(−x²/2): sine-Gaussians and pulses.
    Gaussian,
    /// 1/(1 + x¹⁶): band-limited noise.
    Flat,
    /// 1/(1 + ix): whatever starts suddenly and rings down.
    Lorentzian,
    /// 1/(f·(1 + eˣ)): between an inspiral's slope and a merger's, and then the end.
    Merger,
}

impl Outline {
    pub(super) const ALL: [Self; 4] = [Self::Gaussian, Self::Flat, Self::Lorentzian, Self::Merger];

    #[inline(always)]
    pub(super) fn at(self, x: Real, f_hz: Real) -> Complex {
        let square = x * x;
        let re = match self {
            Self::Gaussian => (square * -0.5).exp(),
            Self::Flat => {
                let eighth = (square * square) * (square * square);
                (eighth * eighth + 1.0).recip()
            }
            Self::Lorentzian => (square + 1.0).recip(),
            Self::Merger => ((x.exp() + 1.0) * f_hz).recip(),
        };
        Complex {
            re,
            im: re * x * if self == Self::Lorentzian { -1.0 } else { 0.0 },
        }
    }

    /// Only a burst on a `rising` track can be a merger.
    pub(super) fn is_possible(self, rising: bool) -> bool {
        rising || self != Self::Merger
    }

    /// The prior chance of this outline.
    fn share(self, rising: bool, priors: &Priors) -> f64 {
        let others = if rising { priors.non_merger_share } else { 1.0 };
        (priors.outline_shares.get(self as usize)).map_or(1.0 - others, |share| share * others)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Envelope {
    pub(super) outline: Outline,
    pub(super) centre_hz: f64,
    pub(super) width_hz: f64,
    /// The SNR² that it expects.
    pub(super) energy: f64,
    /// When the burst passes `pivot_hz`, from the block's start.
    pub(super) time_s: f64,
    /// The whitened signal's mean frequency and bandwidth, as last measured.
    pub(super) pivot_hz: f64,
    pub(super) bandwidth_hz: f64,
    /// The half width in time of a burst that is more than one packet.
    pub(super) spread_s: Option<f64>,
    pub(super) track: Option<Track>,
    /// A further delay in proportion to the frequency.
    pub(super) bend_s_per_hz: Option<f64>,
    /// It is zero outside these frequencies, at which a long track leaves its segment.
    pub(super) limits_hz: [f64; 2],
}

/// The functions of frequency that [`Envelope::phase_terms`] multiply.
pub(super) fn phase_basis(f_hz: f64) -> [f64; PHASE_TERMS] {
    let [a, b, c, d] = Track::powers(f_hz);
    [f_hz, f_hz * f_hz, a, b, c, d]
}

impl Envelope {
    /// When the burst passes `f_hz`.
    pub(super) fn time_at(&self, f_hz: f64) -> f64 {
        let along = |track: Track| track.time_s(f_hz) - track.time_s(self.pivot_hz);
        self.time_s
            + self.track.map_or(0.0, along)
            + self.bend_s_per_hz.unwrap_or(0.0) * (f_hz - self.pivot_hz)
    }

    /// For a phase, in turns, that refers to the time `origin_s`.
    pub(super) fn phase_terms(&self, origin_s: f64) -> [f64; PHASE_TERMS] {
        let bend = self.bend_s_per_hz.unwrap_or(0.0);
        let on_track_s = self.track.map_or(0.0, |track| track.time_s(self.pivot_hz));
        let [a, b, c, d] = self.track.map_or([0.0; 4], Track::terms);
        [
            self.time_s - origin_s - on_track_s - bend * self.pivot_hz,
            0.5 * bend,
            a,
            b,
            c,
            d,
        ]
    }

    /// a(f) at each of `frequencies_hz`.
    pub(super) fn amplitudes(&self, frequencies_hz: impl Iterator<Item = f64>) -> Vec<C64> {
        let frequencies_hz: Vec<f64> = frequencies_hz.collect();
        let batch = |frequencies_hz: &[f64]| {
            let f_hz = Real::of(frequencies_hz, |&f_hz| f_hz);
            let values = self
                .outline
                .at((f_hz - self.centre_hz) / self.width_hz, f_hz);
            (0..frequencies_hz.len()).map(move |lane| values.lane(lane))
        };
        frequencies_hz.chunks(LANES).flat_map(batch).collect()
    }

    /// The frequencies outside which it has next to no energy.
    pub(super) fn reach_hz(&self) -> [f64; 2] {
        let e_folds = self.energy.ln() + 3.0;
        let [below, above] = match self.outline {
            Outline::Gaussian => [e_folds.sqrt(); 2],
            Outline::Flat => [(e_folds / 32.0).exp(); 2],
            Outline::Lorentzian => [self.energy; 2],
            Outline::Merger => [f64::INFINITY, 0.5 * e_folds],
        };
        let [low_hz, high_hz] = self.limits_hz;
        [-below, above].map(|x| (self.centre_hz + x * self.width_hz).clamp(low_hz, high_hz))
    }

    /// The middle of its band, and the time that it takes to rise through that.
    pub(super) fn central_sweep(&self) -> ([f64; 2], f64) {
        let reach_hz = self.bandwidth_hz.min(0.3 * self.pivot_hz);
        let band_hz = [self.pivot_hz - reach_hz, self.pivot_hz + reach_hz];
        (band_hz, self.time_at(band_hz[1]) - self.time_at(band_hz[0]))
    }

    /// With its drift as the track of an inspiral, if it rises steadily over many packets.
    pub(super) fn as_inspiral(&self) -> Option<Self> {
        let (band_hz, sweep_s) = self.central_sweep();
        let reach_hz = band_hz[1] - self.pivot_hz;
        let is_long = sweep_s * reach_hz > 2.0 && sweep_s > 4.0 * self.spread_s.unwrap_or(0.0);
        // A drift that mends a wrong track foretells nothing beyond its own band.
        let drift_s = 2.0 * reach_hz * self.bend_s_per_hz.unwrap_or(0.0);
        is_long.then(|| match self.rises() && drift_s.abs() < 0.1 * sweep_s {
            true => *self,
            false => Self {
                track: Some(Track::with_sweep(sweep_s, band_hz)),
                bend_s_per_hz: None,
                ..*self
            },
        })
    }

    /// For an inspiral: all of it that lies within `band_hz` and between the times `ends_s`.
    pub(super) fn spanning(self, ends_s: [f64; 2], band_hz: [f64; 2]) -> Self {
        let limits_hz = ends_s.map(|time_s| {
            let [mut low_hz, mut high_hz] = band_hz;
            for _ in 0..24 {
                let middle_hz = 0.5 * (low_hz + high_hz);
                match self.time_at(middle_hz) < time_s {
                    true => low_hz = middle_hz,
                    false => high_hz = middle_hz,
                }
            }
            low_hz
        });
        let (centre_hz, width_hz) = match self.outline {
            Outline::Merger if self.limits_hz[1] >= limits_hz[1] => (self.centre_hz, self.width_hz),
            _ => (limits_hz[1], 0.3 * limits_hz[1]),
        };
        Self {
            outline: Outline::Merger,
            centre_hz,
            width_hz,
            limits_hz,
            ..self
        }
    }

    /// The standard deviation in time, once the track is taken out.
    pub(super) fn duration_s(&self) -> f64 {
        let smooth_hz = match self.outline {
            Outline::Gaussian | Outline::Lorentzian => self.width_hz,
            Outline::Flat => 0.3 * self.width_hz,
            Outline::Merger => self.width_hz.min(0.2 * self.pivot_hz),
        };
        (TAU * SQRT_2 * smooth_hz)
            .recip()
            .hypot(1.5 * self.spread_s.unwrap_or(0.0))
    }

    /// Roughly how many independent packets it holds.
    pub(super) fn packets(&self) -> f64 {
        1.0 + 20.0 * self.spread_s.unwrap_or(0.0) * self.bandwidth_hz
    }

    /// ρ = exp(−2π τ Δf): the correlation of g over `step_hz`, for the spread τ.
    pub(super) fn correlation(&self, step_hz: f64) -> f64 {
        (-TAU * self.spread_s.unwrap_or(0.0) * step_hz).exp()
    }

    /// With enough spread for g to mimic a one-sigma error in the time, centre or width. Integrating
    /// over g then integrates over those too. A track or a bend needs a further, finer wiggle.
    pub(super) fn loosened(self) -> Self {
        let curves = u8::from(self.track.is_some()) + u8::from(self.bend_s_per_hz.is_some());
        let least_s = f64::from(1 + 2 * curves) / (self.energy * self.bandwidth_hz);
        Self {
            spread_s: Some(self.spread_s.unwrap_or(0.0) + least_s),
            ..self
        }
    }

    /// About the same burst under another `outline`.
    pub(super) fn with_outline(self, outline: Outline) -> Self {
        let (mean_hz, sigma_hz) = (self.pivot_hz, self.bandwidth_hz);
        let (centre_hz, width_hz) = match outline {
            Outline::Gaussian => (mean_hz, 1.5 * sigma_hz),
            Outline::Flat => (mean_hz, 1.7 * sigma_hz),
            Outline::Lorentzian => (mean_hz, 0.7 * sigma_hz),
            Outline::Merger => (mean_hz + 4.0 * sigma_hz, sigma_hz),
        };
        // A ring-down's time is that of its start.
        let lag_s = |outline, width_hz: f64| {
            f64::from(outline == Outline::Lorentzian) / (4.0 * PI * width_hz)
        };
        let time_s = self.time_s + lag_s(self.outline, self.width_hz) - lag_s(outline, width_hz);
        Self {
            outline,
            centre_hz,
            width_hz,
            time_s,
            ..self
        }
    }

    /// The logarithm of the prior chance of this kind of envelope, in one second.
    pub(super) fn log_prior(&self, priors: &Priors) -> f64 {
        let either = |chosen: bool, share: f64| if chosen { share } else { 1.0 - share };
        let track = match self.track {
            None => 1.0 - priors.track_shares.iter().sum::<f64>(),
            Some(track) => priors.track_shares[usize::from(!track.rising)],
        };
        let shares = self.outline.share(self.rises(), priors)
            * either(self.spread_s.is_some(), priors.spread_share)
            * either(self.bend_s_per_hz.is_some(), priors.bend_share);
        (shares * track * TIME_RANGE_S).ln()
    }

    /// The prior chance that its packets share a polarisation. For a few the odds are even.
    pub(super) fn polarised_share(&self, priors: &Priors) -> f64 {
        0.5 / (1.0 + self.packets() / priors.polarised_packets)
    }

    /// Whether it is a merger, or a long inspiral under any outline. Those keep to their tracks.
    pub(super) fn is_binary(&self) -> bool {
        self.packets() < BINARY_PACKETS
            && (self.outline == Outline::Merger || self.as_inspiral().is_some())
    }

    pub(super) fn rises(&self) -> bool {
        self.track.is_some_and(|track| track.rising)
    }

    /// The parameters, with their priors: flat in time, and in the logarithms of the frequency, the
    /// width, the energy, the spread and the chirp mass.
    pub(super) fn axes(&self, segment: &Segment) -> Vec<Axis> {
        let (band, spread_s) = (segment.whitener.band, self.spread_s.unwrap_or(0.0));
        let packets = self.packets();
        let error = (1.0 / self.energy + packets / self.energy.powi(2))
            .sqrt()
            .max(0.5 * f64::from(packets > 1.5) / packets.sqrt());
        let error_s = error * (TAU * self.bandwidth_hz).recip().hypot(spread_s);
        let axis = |start, step, range| Axis { start, step, range };
        let scale_error = packets.sqrt().recip().max(error).min(0.5);
        let mut axes = vec![
            axis(self.time_s, error_s, TIME_RANGE_S),
            axis(
                self.centre_hz,
                error * self.width_hz,
                self.pivot_hz * (band.high_hz / band.low_hz).ln(),
            ),
            axis(self.width_hz.ln(), error, 7.0),
            axis(self.energy.ln(), scale_error, 6.0),
        ];
        axes.extend(self.spread_s.map(|s| axis(s.ln(), scale_error, 7.0)));
        axes.extend(self.track.map(|track| {
            let lead_s = track.time_s(self.pivot_hz).abs().max(error_s);
            axis(
                track.chirp_mass.ln(),
                (0.2 * error_s / lead_s).min(0.1),
                3.0,
            )
        }));
        let bend_range = (self.bandwidth_hz.recip() + 4.0 * spread_s) / self.bandwidth_hz;
        axes.extend(
            self.bend_s_per_hz
                .map(|bend| axis(bend, error_s / self.bandwidth_hz, bend_range)),
        );
        axes
    }

    /// The envelope at a `point` on the [`Self::axes`], kept to what `segment` can hold.
    pub(super) fn at(&self, point: &[f64], segment: &Segment, priors: &Priors) -> Self {
        let (band, length_s) = (segment.whitener.band, segment.duration_s);
        let width_hz = point[2].exp().clamp(0.5 / length_s, 4.0 * band.width_hz());
        let may_be_flank = self.outline == Outline::Gaussian && self.energy > FAINT;
        let beyond_hz = ((0.5 * width_hz).min(0.05 * band.width_hz()))
            .max(priors.flank_widths * width_hz * f64::from(may_be_flank));
        let mut rest = point[4..].iter().copied();
        let mut next = || rest.next().unwrap_or(0.0);
        Self {
            time_s: point[0].clamp(
                segment.centre_s - 0.5 * length_s,
                segment.centre_s + 0.5 * length_s,
            ),
            centre_hz: point[1].clamp(band.low_hz - beyond_hz, band.high_hz + beyond_hz),
            width_hz,
            energy: point[3].exp().clamp(4.0, 1e14),
            spread_s: self.spread_s.map(|_| next().exp().clamp(1e-12, length_s)),
            track: self.track.map(|track| Track {
                chirp_mass: next().exp().clamp(1e-5, 1e3),
                ..track
            }),
            bend_s_per_hz: self.bend_s_per_hz.map(|_| next()),
            ..*self
        }
    }
}
