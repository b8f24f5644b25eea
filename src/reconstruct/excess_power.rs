//! Where a segment has more energy than noise, such as what a fit has left in it.

use std::iter::successors;

use num_complex::Complex64 as C64;

use super::Segment;
use crate::compute::Seed;
use crate::transform::fft;

/// Noise reaches this log likelihood ratio in about one segment of a hundred.
const LEAST_LOG_RATIO: f64 = 12.0;
const LEAST_HEIGHT_HZ: f64 = 4.0;

/// The rectangle of time and frequency within `times_s` that stands out most, if any does (Anderson
/// and others, arXiv:gr-qc/0008066). For n complex samples with x times the power of noise, the log
/// likelihood ratio is n (x − 1 − ln x).
pub(super) fn loudest_box(segment: &Segment, times_s: [f64; 2]) -> Option<Seed> {
    let (bins, duration_s) = (segment.bins(), segment.duration_s);
    let doublings = |first: usize| successors(Some(first), |size| Some(2 * size));
    let lowest = ((LEAST_HEIGHT_HZ * duration_s) as usize).max(4);
    let (mut best, mut totals) = ((LEAST_LOG_RATIO, None), Vec::new());
    for height in doublings(lowest.next_power_of_two()).take_while(|&height| height < 2 * bins) {
        let step_s = duration_s / height as f64;
        let start_s = segment.centre_s - 0.5 * duration_s;
        let [first, end] = times_s.map(|s| (((s - start_s) / step_s).ceil() as usize).min(height));
        for bin in (0..bins - height / 2).step_by(height / 2) {
            let held = height.min(bins - bin);
            running_energy(segment, bin, height, &mut totals);
            for length in doublings(1).take_while(|length| first + length <= end) {
                let each = (first..=end - length).map(|k| (totals[k + length] - totals[k], k));
                let (energy, column) = each.fold((0.0, 0), |a, b| if b.0 > a.0 { b } else { a });
                let samples = (segment.channels * length * held) as f64 / height as f64;
                let power = (0.5 * energy / samples).max(1.0);
                let log_ratio = samples * (power - 1.0 - power.ln());
                if log_ratio > best.0 {
                    let seed = Seed {
                        time_s: start_s + (column as f64 + 0.5 * (length - 1) as f64) * step_s,
                        frequency_hz: segment.frequency_hz(bin + held / 2),
                        height_hz: held as f64 / duration_s,
                        length_s: (length > 1).then_some(length as f64 * step_s),
                        track: None,
                        energy: energy - 2.0 * samples,
                    };
                    best = (log_ratio, Some(seed));
                }
            }
        }
    }
    best.1
}

/// Fills `totals` with the energy of `height` bins from `first` on, before each of as many times.
fn running_energy(segment: &Segment, first: usize, height: usize, totals: &mut Vec<f64>) {
    let mut series = vec![C64::ZERO; segment.channels * height];
    for (own, stream) in series.chunks_mut(height).zip(&segment.streams) {
        (own.iter_mut().zip(&stream[first..])).for_each(|(z, value)| *z = *value);
    }
    fft::inverse(height).process(&mut series);
    totals.clear();
    totals.push(0.0);
    for column in 0..height {
        let channels = series[(column + height / 2) % height..]
            .iter()
            .step_by(height);
        totals.push(totals[column] + channels.map(C64::norm_sqr).sum::<f64>() / height as f64);
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::super::Window;
    use super::*;
    use crate::condition::{Band, Spectra, Whitener};
    use crate::simulate::stream_rng;
    use crate::{Detector, GpsTime, Span};

    #[test]
    fn a_packet_is_found_at_its_time_and_frequency_and_noise_seldom_is() {
        let (start, band) = (GpsTime::from_seconds(0), Band::new([32.0, 288.0]).unwrap());
        let whitener = Whitener::of_model(&Detector::load("H1,L1").unwrap(), band);
        let spectra = Spectra::noise(whitener, start, 64.0, &mut stream_rng(1, [0]));
        let block = spectra.into_block(Span::new(start + 4.0, start + 60.0));
        let second = |first_s: f64| {
            let window = Window::covering([first_s, first_s + 1.0], [0.0, 64.0]);
            Segment::cut(&block, window, &[0.0; 2], &[])
        };
        let alarms = (4..60).filter_map(|first| loudest_box(&second(first.into()), [0.0, 64.0]));
        assert!(alarms.count() <= 3);

        // At 200 Hz and 8.7 s, with the energy 100 in each member.
        let (noise, width_hz) = (second(8.0), 12.0);
        let height = (100.0 / (0.5 * TAU).sqrt() / width_hz).sqrt();
        let packet = (0..noise.bins()).map(|bin| {
            let f_hz = noise.frequency_hz(bin);
            let outline = (-0.5 * ((f_hz - 200.0) / width_hz).powi(2)).exp();
            C64::from_polar(height * outline, -TAU * f_hz * 0.2)
        });
        let data = noise.plus(&vec![packet.collect(); 2], 1.0);
        let seed = loudest_box(&data, [8.0, 9.0]).unwrap();
        assert!((seed.time_s - 8.7).abs() < 0.02, "{seed:?}");
        assert!((seed.frequency_hz - 200.0).abs() < 12.0, "{seed:?}");
        // Noise moves an energy E by 2√E.
        assert!((seed.energy - 200.0).abs() < 3.0 * 28.3, "{seed:?}");
        assert!(loudest_box(&data, [8.0, 8.4]).is_none());
    }
}
