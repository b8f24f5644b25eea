//! The absolute scale, from bursts of known strength.

use num_complex::Complex64 as C64;
use serde::{Deserialize, Serialize};

use super::whole_stretches;
use crate::condition::robust::median;
use crate::condition::{
    Band, Downconverter, NODE_STEP_HZ, Readout, Selection, Whitener, keep_between,
};
use crate::monitor::proceed;
use crate::simulate::{Injector, located};
use crate::transform::fft;
use crate::{
    Amplitude, Burst, Detector, Error, GpsTime, Injection, InjectionKind, Monitor, Recording,
    Result, SkyPosition, Waveform,
};

/// The data on each side of a pulse. The outer second holds the ringing of their ends.
const MARGIN_S: f64 = 3.0;
/// They fade out over this time, which keeps a foreign line within [`LINE_REACH_HZ`].
const FADE_S: f64 = 1.5;
const LINE_REACH_HZ: f64 = 4.0;
/// How far a pulse may be from its stated time.
const SLACK_S: f64 = 0.05;
/// Its time is sought on a grid so much finer than the band's samples.
const OVERSAMPLING: usize = 16;
const LEAST_SNR: f64 = 7.0;
/// A pulse that is this many deviations from the median of them all has met a glitch.
const OUTLIER: f64 = 5.0;

/// How one pulse was recorded.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Pulse {
    pub(crate) time: GpsTime,
    pub(crate) snr: f64,
    /// Its amplitude over the model's.
    pub(crate) ratio: f64,
    pub(crate) is_used: bool,
}

/// Refuses a pulse of which anything is left to chance or to the noise.
pub(super) fn check(pulse: &Injection) -> Result<()> {
    let is_drawn = matches!(pulse.waveform, Waveform::WhiteNoise { .. })
        || match pulse.kind {
            InjectionKind::Wave => pulse.position == SkyPosition::Random,
            InjectionKind::TransducerGlitch => pulse.transducer.is_none(),
            _ => true,
        };
    match (is_drawn && pulse.seed.is_none()) || matches!(pulse.amplitude, Amplitude::Snr(_)) {
        true => Err(Error::invalid(
            format!("the pulse at {} is not fully known", pulse.time),
            "Give `kind` transducer-glitch with its `transducer` and `force`, or a wave's `theta`, `phi` and `hrss`",
        )),
        false => Ok(()),
    }
}

/// Measures the `pulses` that lie in usable data, against the model `detector`, and away from the
/// foreign `lines_hz`.
pub(super) fn measure(
    recording: &Recording,
    selection: &Selection,
    detector: &Detector,
    band: Band,
    lines_hz: &[f64],
    pulses: &[Injection],
    monitor: &dyn Monitor,
) -> Result<Vec<Pulse>> {
    let readout = Readout::new(detector, recording)?;
    let live = readout.all_live().expect("every channel is recorded");
    let converter = Downconverter::new(band, recording, &readout, &live);
    let (injector, whitener) = (
        Injector::new(detector, [band.low_hz, band.high_hz]),
        Whitener::of_model(detector, band),
    );
    // As in a simulation, times that are too early for the recording count from its start.
    let (start, zero) = (
        super::present(recording, &readout)[0].start,
        GpsTime::default(),
    );
    let is_relative = pulses.iter().all(|pulse| pulse.time < start);
    let mut all = Vec::new();
    for pulse in pulses {
        proceed(monitor)?;
        let time = if is_relative {
            start + (pulse.time - zero)
        } else {
            pulse.time
        };
        let burst = injector.resolve(
            &Injection {
                time,
                ..pulse.clone()
            },
            0,
        );
        let burst = burst.map_err(|error| located(error, &format!("the pulse at {time}")))?;
        let span = burst.extent().widened(MARGIN_S);
        let (mut snr, mut ratio) = (0.0, 0.0);
        if whole_stretches(recording, &readout, selection, span)? == [span] {
            let mut data = converter.convert(recording, span)?;
            let kept = span.widened(-1.0 - FADE_S);
            let [open, close] =
                [kept.start, kept.end].map(|time| (time - data.start) * band.rate_hz);
            for series in &mut data.members[0] {
                keep_between(series, open, close, FADE_S * band.rate_hz);
                fft::forward(series.len()).process(series);
            }

            (snr, ratio) = matched(
                &data.members[0],
                data.start,
                &burst,
                detector,
                &whitener,
                lines_hz,
            );
        }
        all.push(Pulse {
            time,
            snr,
            ratio,
            is_used: snr >= LEAST_SNR,
        });
    }
    Ok(all)
}

/// The SNR of `burst` in `spectra`, at its best time and phase, and its amplitude over the model's.
fn matched(
    spectra: &[Vec<C64>],
    start: GpsTime,
    burst: &Burst,
    detector: &Detector,
    whitener: &Whitener,
    lines_hz: &[f64],
) -> (f64, f64) {
    let (band, n) = (whitener.band, whitener.channels());
    let duration_s = spectra[0].len() as f64 / band.rate_hz;
    let bins = band.bins(duration_s);
    let mut template = vec![vec![C64::ZERO; bins.len()]; spectra.len()];
    burst.add_spectrum(
        detector,
        start,
        band.low_hz,
        duration_s.recip(),
        &mut template,
    );
    let (mut overlaps, mut energy) = (vec![C64::ZERO; OVERSAMPLING * spectra[0].len()], 0.0);
    let is_clear = |&(place, _): &(usize, usize)| {
        let f_hz = band.low_hz + place as f64 / duration_s;
        (lines_hz.iter()).all(|line_hz| (f_hz - line_hz).abs() > LINE_REACH_HZ)
    };
    for (place, bin) in bins.enumerate().filter(is_clear) {
        let weights = whitener.weight((place as f64 / duration_s / NODE_STEP_HZ).round() as usize);
        for (entry, weight) in weights.iter().enumerate() {
            let weighted = template[entry / n][place].conj() * weight * (2.0 / duration_s);
            overlaps[place] += weighted * spectra[entry % n][bin] / band.rate_hz;
            energy += (weighted * template[entry % n][place]).re;
        }
    }
    fft::inverse(overlaps.len()).process(&mut overlaps);
    let reach = OVERSAMPLING * band.samples(SLACK_S);
    overlaps.rotate_right(reach);
    let peak = overlaps[..2 * reach]
        .iter()
        .map(C64::norm_sqr)
        .fold(0.0, f64::max);
    // The phase and the time have each fitted some noise.
    let snr = (peak / energy - 2.0).max(0.0).sqrt();
    (snr, if snr > 0.0 { snr / energy.sqrt() } else { 0.0 })
}

/// The mean ratio of the pulses that agree, and its relative error.
pub(super) fn scale(pulses: &mut [Pulse]) -> Option<(f64, f64)> {
    let mut used: Vec<&mut Pulse> = pulses.iter_mut().filter(|pulse| pulse.is_used).collect();
    used.first()?;
    let middle = median(
        &mut used
            .iter()
            .map(|pulse| pulse.ratio.ln())
            .collect::<Vec<_>>(),
    );
    let deviations = |pulse: &Pulse| (pulse.ratio.ln() - middle).abs() * pulse.snr;
    let usual = median(
        &mut used
            .iter()
            .map(|pulse| deviations(pulse))
            .collect::<Vec<_>>(),
    );
    for pulse in &mut used {
        pulse.is_used = deviations(pulse) < OUTLIER * (usual / 0.674).max(1.0);
    }
    used.retain(|pulse| pulse.is_used);
    // Weighted by the SNR that the model expects, which the noise has not moved.
    let weight = |pulse: &Pulse| (pulse.snr / pulse.ratio).powi(2);
    let total: f64 = used.iter().map(|pulse| weight(pulse)).sum();
    let mean = used
        .iter()
        .map(|pulse| weight(pulse) * pulse.ratio)
        .sum::<f64>()
        / total;
    let scatter: f64 = used
        .iter()
        .map(|pulse| weight(pulse) * (pulse.ratio - mean).powi(2))
        .sum();
    let variance = (scatter / (used.len().max(2) - 1) as f64).max(1.0) / total;
    Some((mean, variance.sqrt() / mean))
}
