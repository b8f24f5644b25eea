//! From recorded samples, at any rate, to the band's strain channels on the GPS grid.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rayon::prelude::*;
use realfft::{RealFftPlanner, RealToComplex};

use super::convolution::{cut_alike, mix};
use super::{Band, Live, Readout, TAPER_S, keep_between};
use crate::Recording;
use crate::transform::fft;
use crate::{GpsTime, Result, Span};

/// One FFT. Short enough to stay in the cache.
const PIECE_S: f64 = 8.0;
/// The anti-alias filter's response ends here, so this much is thrown away at each end of a piece.
pub(super) const REACH_S: f64 = 1.0;
/// The relative second difference that marks a pole. A smooth response has about 1e-5.
const SHARP: f64 = 2e-3;
/// The width of a Gaussian notch whose response fits well inside the reach.
const NOTCH_HZ: f64 = 1.5;

/// A stretch of data as complex series: z(t) = ∫ X(f) e^{2πi(f − base)t} df over the band.
pub(crate) struct Baseband {
    /// The time of sample 0, a whole second.
    pub(crate) start: GpsTime,
    /// Where there are data. The series also hold their ringing, up to [`REACH_S`] outside.
    pub(crate) span: Span,
    /// For each member, its search channels and then its witness channel, if it has one.
    pub(crate) members: Vec<Vec<Vec<C64>>>,
}

/// Makes [`Baseband`] series from one set of live channels.
pub(crate) struct Downconverter {
    band: Band,
    members: Vec<Member>,
}

struct Member {
    inputs: Vec<Input>,
    outputs: usize,
    /// `[output][input][bin]`: the inverse response times the anti-alias filter.
    unmix: Vec<Vec<C64>>,
}

struct Input {
    channel: usize,
    rate_hz: f64,
    start: GpsTime,
    transform: Transform,
}

/// Evaluates Σ xₙ e^{−2πi f n/rate} on the band's bins.
enum Transform {
    /// A piece is a whole number of samples.
    Direct(Arc<dyn RealToComplex<f64>>),
    /// Any other rate: Bluestein's chirp-z transform.
    Chirp {
        before: Vec<C64>,
        kernel: Vec<C64>,
        after: Vec<C64>,
    },
}

/// Buffers that one thread reuses from piece to piece.
#[derive(Default)]
struct Workspace {
    samples: Vec<f64>,
    spectrum: Vec<C64>,
    scratch: Vec<C64>,
}

impl Downconverter {
    /// To the strain channels.
    pub(crate) fn new(band: Band, recording: &Recording, readout: &Readout, live: &Live) -> Self {
        let unmix = |member, live: &[usize], f_hz| readout.unmix(member, live, f_hz);
        Self::with(band, recording, readout, live, unmix)
    }

    /// To the recorded channels themselves.
    pub(crate) fn as_recorded(
        band: Band,
        recording: &Recording,
        readout: &Readout,
        live: &Live,
    ) -> Self {
        let unmix = |_, live: &[usize], _| DMatrix::identity(live.len(), live.len());
        Self::with(band, recording, readout, live, unmix)
    }

    fn with(
        band: Band,
        recording: &Recording,
        readout: &Readout,
        live: &Live,
        unmix: impl Fn(usize, &[usize], f64) -> DMatrix<C64> + Sync,
    ) -> Self {
        let passband = band.passband(PIECE_S, REACH_S);
        let mut planner = RealFftPlanner::new();
        let mut member = |(index, live): (usize, &[usize])| {
            let input = |channel: usize| {
                let info = &recording.channels()[channel];
                Input {
                    channel,
                    rate_hz: info.rate_hz,
                    start: info.start,
                    transform: Transform::new(&band, info.rate_hz, &mut planner),
                }
            };
            let channels = live.iter().map(|&k| readout.channel(index, k));
            let frequency_hz = |bin: usize| band.base_hz + bin as f64 / PIECE_S;
            let mut matrices: Vec<_> = (0..band.samples(PIECE_S))
                .into_par_iter()
                .map(|bin| unmix(index, live, frequency_hz(bin).max(1.0)).transpose())
                .collect();
            let poles = poles(&matrices);
            for (bin, matrix) in matrices.iter_mut().enumerate() {
                let notch = |&pole: &usize| {
                    -(-0.5 * ((frequency_hz(bin) - frequency_hz(pole)) / NOTCH_HZ).powi(2)).exp_m1()
                };
                matrix.scale_mut(passband[bin] * poles.iter().map(notch).product::<f64>());
            }
            Member {
                inputs: channels.map(input).collect(),
                outputs: matrices[0].ncols(),
                unmix: (0..matrices[0].len())
                    .map(|entry| matrices.iter().map(|matrix| matrix[entry]).collect())
                    .collect(),
            }
        };
        Self {
            band,
            members: live.members().map(&mut member).collect(),
        }
    }

    /// Converts `span`, in which every live channel must be usable.
    pub(crate) fn convert(&self, recording: &Recording, span: Span) -> Result<Baseband> {
        let start = GpsTime::from_seconds(span.start.floor_seconds()) - REACH_S;
        let samples = self.band.samples((span.end - start).ceil() + REACH_S);
        let kept_s = PIECE_S - 2.0 * REACH_S;
        let convert = |member: &Member| {
            let mut series = vec![vec![C64::ZERO; samples]; member.outputs];
            let pieces = cut_alike(&mut series, self.band.samples(kept_s));
            pieces.into_par_iter().enumerate().try_for_each_init(
                Workspace::default,
                |workspace, (index, outputs)| {
                    let origin = start + (index as f64 * kept_s - REACH_S);
                    let spectra = member.inputs.iter().map(|input| {
                        input.spectrum(&self.band, recording, origin, span, workspace)
                    });
                    let spectra = spectra.collect::<Result<Vec<_>>>()?;
                    mix(&member.unmix, &spectra, self.band.samples(REACH_S), outputs);
                    Ok(())
                },
            )?;
            Ok(series)
        };
        Ok(Baseband {
            start,
            span,
            members: self.members.iter().map(convert).collect::<Result<_>>()?,
        })
    }
}

/// The bins at which the inverse response has a line of its own. A transducer that is not read
/// leaves one, as it still shakes the sphere. Unless it is notched, it rings from piece to piece.
fn poles(matrices: &[DMatrix<C64>]) -> Vec<usize> {
    let bend = |m: &[DMatrix<C64>]| (&m[0] + &m[2] - m[1].scale(2.0)).norm() / m[1].norm();
    let bends: Vec<f64> = matrices.windows(3).map(bend).collect();
    let mut poles = Vec::new();
    let mut first = 1;
    for run in bends.chunk_by(|a, b| a.min(*b) > SHARP) {
        let bins = first..first + run.len();
        first = bins.end;
        if run[0] > SHARP {
            poles.extend(bins.max_by(|&a, &b| matrices[a].norm().total_cmp(&matrices[b].norm())));
        }
    }
    poles
}

impl Input {
    /// X(f)/T for the piece that begins at `origin`, with the data outside `span` left out.
    fn spectrum(
        &self,
        band: &Band,
        recording: &Recording,
        origin: GpsTime,
        span: Span,
        workspace: &mut Workspace,
    ) -> Result<Vec<C64>> {
        let len = (PIECE_S * self.rate_hz).round() as usize;
        // The fraction of a sample must not be rounded differently from piece to piece, or a strong
        // line would jump in phase at each seam. So it is counted from the stretch's own second.
        let second = GpsTime::from_seconds(span.start.floor_seconds());
        let lag_s = recording.lag_s(self.channel, span.start + 0.5 * span.duration_s())?;
        let at_second = (second - self.start - lag_s) * self.rate_hz;
        let rate_hz = match self.transform {
            Transform::Direct(_) => len as f64 / PIECE_S,
            Transform::Chirp { .. } => self.rate_hz,
        };
        let (since_s, fraction) = (origin - second, at_second - at_second.round());
        let since = (since_s * rate_hz + fraction).round();
        let first = at_second.round() + since;
        let late_s = -(since_s.mul_add(rate_hz, -since) + fraction) / rate_hz;
        let index = |time: GpsTime| (time - origin - late_s) * rate_hz;
        // A sample short of each end, as the ends of a span are rounded to nanoseconds.
        let (open, close) = (index(span.start) + 1.0, index(span.end) - 1.0);
        let valid = (open as usize).min(len)..(close as usize).max(open as usize).min(len);
        let samples = &mut workspace.samples;
        samples.resize(len, 0.0);
        samples[..valid.start].fill(0.0);
        samples[valid.end..].fill(0.0);
        recording.read(
            self.channel,
            first as i64 + valid.start as i64,
            &mut samples[valid],
        )?;
        let ramp = TAPER_S * self.rate_hz;
        keep_between(samples, open + ramp, close - ramp, ramp);

        let mut spectrum = self.transform.apply(band, workspace);
        let turn = C64::cis(-TAU * late_s / PIECE_S);
        // Starting afresh now and then keeps rounding from adding up.
        for (run, bins) in spectrum.chunks_mut(32).enumerate() {
            let f_hz = band.base_hz + (32 * run) as f64 / PIECE_S;
            let mut factor = C64::cis(-TAU * f_hz * late_s) / (rate_hz * PIECE_S);
            for bin in bins {
                *bin *= factor;
                factor *= turn;
            }
        }
        Ok(spectrum)
    }
}

impl Transform {
    fn new(band: &Band, rate_hz: f64, planner: &mut RealFftPlanner<f64>) -> Self {
        let exact = PIECE_S * rate_hz;
        let (len, bins) = (exact.round() as usize, band.samples(PIECE_S));
        if (exact - exact.round()).abs() < 1e-9 {
            return Self::Direct(planner.plan_fft_forward(len));
        }
        // Whole turns are taken off exactly, before a product can round them.
        let chirp = |n: usize| C64::cis(-PI * ((n * n) as f64 % (2.0 * exact)) / exact);
        let size = (len + bins).next_power_of_two();
        let mut kernel: Vec<C64> = (0..size)
            .map(|n| chirp(if n < bins { n } else { size - n }).conj() / size as f64)
            .collect();
        fft::forward(size).process(&mut kernel);
        let shift = |n: usize| C64::cis(-TAU * (band.base_hz * n as f64 % rate_hz) / rate_hz);
        Self::Chirp {
            before: (0..len).map(|n| chirp(n) * shift(n)).collect(),
            kernel,
            after: (0..bins).map(chirp).collect(),
        }
    }

    fn apply(&self, band: &Band, workspace: &mut Workspace) -> Vec<C64> {
        let Workspace {
            samples,
            spectrum,
            scratch,
        } = workspace;
        match self {
            Self::Direct(plan) => {
                spectrum.resize(plan.complex_len(), C64::ZERO);
                scratch.resize(plan.get_scratch_len(), C64::ZERO);
                plan.process_with_scratch(samples, spectrum, scratch)
                    .expect("the buffers have the plan's lengths");
                // The margin may reach past the Nyquist frequency. To cut the spectrum off there
                // would make the filter ring without end, so its mirror image is kept.
                let len = samples.len();
                let at = |bin: usize| match spectrum.get(bin % len) {
                    Some(value) => *value,
                    None => spectrum[len - bin % len].conj(),
                };
                let bins = ((band.base_hz * PIECE_S) as usize..).take(band.samples(PIECE_S));
                bins.map(at).collect()
            }
            Self::Chirp {
                before,
                kernel,
                after,
            } => {
                spectrum.clear();
                spectrum.extend(before.iter().zip(samples.iter()).map(|(c, x)| c * x));
                spectrum.resize(kernel.len(), C64::ZERO);
                fft::forward(kernel.len()).process(spectrum);
                spectrum.iter_mut().zip(kernel).for_each(|(x, k)| *x *= k);
                fft::inverse(kernel.len()).process(spectrum);
                after
                    .iter()
                    .zip(spectrum.iter())
                    .map(|(c, x)| c * x)
                    .collect()
            }
        }
    }
}
