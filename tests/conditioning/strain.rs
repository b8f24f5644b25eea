//! A network's band, levels, short data and scale.

use std::f64::consts::TAU;

use super::*;

fn network() -> Detector {
    Detector::load("H1,L1").unwrap()
}

/// Every fourth sample, after a low-pass filter that ends at 450 Hz.
fn decimated(series: &Series) -> Series {
    let tap = |index: i32| {
        let t = (f64::from(index) + 1e-9) / series.rate_hz;
        let sinc = (TAU * 400.0 * t).sin() / (0.5 * TAU * t * series.rate_hz);
        sinc * (-0.5 * (t / 0.01).powi(2)).exp()
    };
    let taps: Vec<f64> = (-256..=256).map(tap).collect();
    let filtered = |near: &[f64]| near.iter().zip(&taps).map(|(x, tap)| x * tap).sum();
    let windows = series.samples.windows(taps.len()).step_by(4);
    Series {
        name: series.name.clone(),
        start: series.start + 256.0 / series.rate_hz,
        rate_hz: series.rate_hz / 4.0,
        samples: windows.map(filtered).collect(),
    }
}

#[test]
fn the_band_comes_from_the_data() {
    let series = record(&network(), 24.0, 12.0);
    let (results, notes) = find_with(&network(), &series, |_| ());
    // The design curve's wall is below 20 Hz.
    assert_eq!(results.settings.band_hz, Some([16.0, 1024.0]));
    assert!(notes.contains("16 to 1024 Hz") && results.warnings.is_empty());
    assert_only_the_wave(&results, 12.0, 30.0);

    let slow: Vec<Series> = series.iter().map(decimated).collect();
    let (results, notes) = find_with(&network(), &slow, |_| ());
    // The filter passes a tenth at 420 Hz.
    assert_eq!(results.settings.band_hz, Some([16.0, 424.0]));
    assert!(notes.contains("16 to 424 Hz") && results.warnings.is_empty());
    assert_only_the_wave(&results, 12.0, 30.0);
}

#[test]
fn noise_that_doubles_is_followed_and_its_jump_is_named() {
    let mut series = record(&network(), 32.0, 10.0);
    for channel in &mut series {
        alter(channel, |t, x| x * (1.0 + (t - 20.0).clamp(0.0, 2.0) / 2.0));
    }
    let results = find(&network(), &series);
    assert_only_the_wave(&results, 10.0, 30.0);
    assert_warned(&results, &["left out", "noise level changes"]);
    let analysed_s: f64 = results.analysed.iter().map(|span| span.duration_s()).sum();
    assert!(analysed_s > 22.0, "{analysed_s}");
}

#[test]
fn a_short_segment_borrows_its_noise_from_outside() {
    let series = record(&network(), 40.0, 18.5);
    let segment = Span::new(START + 18.0, START + 23.0);
    let (results, _) = find_with(&network(), &series, |s| s.segments = Some(vec![segment]));
    assert_eq!(results.analysed, [segment]);
    assert!(results.warnings.is_empty(), "{:?}", results.warnings);
    assert_only_the_wave(&results, 18.5, 30.0);
}

#[test]
fn eight_seconds_are_searched_with_a_warning_or_a_model() {
    let series = record(&network(), 8.0, 4.0);
    let results = find(&network(), &series);
    // The wave is in half of the segments, and raises the estimate a little.
    assert_only_the_wave(&results, 4.0, 27.0);
    assert_warned(&results, &["only 8 s", "--noise model"]);
    let (results, _) = find_with(&network(), &series, |s| s.noise = Some(Noise::Model));
    assert_only_the_wave(&results, 4.0, 30.0);
    assert!(results.warnings.is_empty(), "{:?}", results.warnings);
}

#[test]
fn a_wrong_scale_is_named_and_changes_no_snr() {
    for (factor, cause) in [(2.0_f64.powi(69), "PyCBC"), (1e-9, "unit")] {
        let mut series = record(&network(), 16.0, 8.0);
        alter(&mut series[1], |_, x| x * factor);
        // No event is fitted, as the two members' strains cannot be reconciled.
        let (results, _) = find_with(&network(), &series, |s| s.min_log_evidence = Some(1e5));
        assert_warned(&results, &["L1", "not strain", cause]);
        alter(&mut series[0], |_, x| x * factor);
        assert_only_the_wave(&find(&network(), &series), 8.0, 30.0);
    }
}

#[test]
fn one_file_given_twice_is_named() {
    let mut series = record(&network(), 16.0, 8.0);
    series[1].samples = series[0].samples.clone();
    let (mut results, _) = find_with(&network(), &series, |s| s.threshold = Some(1e5));
    assert!(results.warnings.pop().unwrap().contains("is correlated"));
    assert_warned(&results, &["H1", "L1", "same samples"]);
}

#[test]
fn samples_may_resume_off_their_grid_after_a_gap() {
    let series = record(&network(), 40.0, 30.0);
    // Every fourth sample of each; L1 resumes half a step late, which is 0.5 ms.
    let resumed = |late: usize| {
        let piece = |member: usize, first: usize, end: usize| {
            decimated(&Series {
                start: START + first as f64 / 4096.0,
                samples: series[member].samples[first..end].to_vec(),
                ..series[member].clone()
            })
        };
        let (gap, end) = (18 * 4096, 40 * 4096);
        let pieces = [(0, 0, end), (1, 0, gap), (1, gap + 4096 + late, end)];
        // This seed has a candidate of SNR 7.4 in its noise, with or without the gap.
        let pieces = pieces.map(|(m, first, end)| piece(m, first, end));
        let (results, _) = find_with(&network(), &pieces, |s| s.threshold = Some(8.5));
        assert_only_the_wave(&results, 30.0, 30.0);
        let members = &results.events[0].network.as_ref().unwrap().members;
        members[0].delay_s - members[1].delay_s
    };
    assert!((resumed(2) - resumed(0)).abs() < 1e-4);
}
