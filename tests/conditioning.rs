//! Data that were filtered, cut short, mis-scaled or miswired, searched as a user would.

#[path = "conditioning/calibration.rs"]
mod calibration;
#[path = "conditioning/cases.rs"]
mod cases;
#[path = "common/needs.rs"]
#[allow(dead_code, reason = "each test program uses a part of it")]
mod needs;
#[path = "conditioning/strain.rs"]
mod strain;
#[path = "conditioning/wiring.rs"]
mod wiring;

use std::sync::Mutex;

use sphereburst::*;

const START: GpsTime = SimulationSettings::DEFAULT_START;

#[derive(Default)]
struct Notes(Mutex<String>);

impl Monitor for Notes {
    fn note(&self, message: &str) {
        self.0.lock().unwrap().push_str(message);
    }
}

/// `duration_s` of noise, with a wave of SNR 30 at `time_s`.
fn record(detector: &Detector, duration_s: f64, time_s: f64) -> Vec<Series> {
    let (frequency_hz, width_s) = match detector.name() {
        "H1,L1" => (150.0, 0.01),
        _ => (2825.0, 0.05),
    };
    let waveform = Waveform::SineGaussian {
        frequency_hz,
        width_s,
    };
    let (time, amplitude) = (START + time_s, Amplitude::Snr(30.0));
    let mut wave = Injection::new(InjectionKind::Wave, waveform, time, amplitude);
    wave.position = SkyPosition::Local(Direction {
        theta: 0.9,
        phi: 4.4,
    });
    simulated(detector, duration_s, 3, vec![wave])
}

fn simulated(
    detector: &Detector,
    duration_s: f64,
    seed: u64,
    injections: Vec<Injection>,
) -> Vec<Series> {
    let mut settings = SimulationSettings::new(duration_s);
    (settings.seed, settings.injections) = (seed, injections);
    let simulated = simulate(detector, &settings, &Silent).unwrap();
    let series = |(name, samples)| Series {
        name,
        start: simulated.start,
        rate_hz: simulated.rate_hz,
        samples,
    };
    simulated.channels.into_iter().map(series).collect()
}

/// The results and the notes of a search without time slides.
fn search_recording(
    detector: &Detector,
    recording: &Recording,
    change: impl FnOnce(&mut SearchSettings),
) -> (SearchResults, String) {
    let mut settings = SearchSettings::default();
    (settings.backend, settings.slides) = (Backend::Cpu, 0);
    change(&mut settings);
    let notes = Notes::default();
    let results = search(recording, detector, &settings, &notes).unwrap();
    (results, notes.0.into_inner().unwrap())
}

fn find_with(
    detector: &Detector,
    series: &[Series],
    change: impl FnOnce(&mut SearchSettings),
) -> (SearchResults, String) {
    let recording = Recording::from_series(series.to_vec()).unwrap();
    search_recording(detector, &recording, change)
}

fn find(detector: &Detector, series: &[Series]) -> SearchResults {
    find_with(detector, series, |_| ()).0
}

/// The only candidate is an accepted one at `time_s`, with `snr` to three deviations and 5%.
#[track_caller]
fn assert_only_the_wave(results: &SearchResults, time_s: f64, snr: f64) {
    let found = results.events.iter();
    let found: Vec<_> = found
        .map(|e| (e.time - START, e.snr, e.is_accepted()))
        .collect();
    let [(found_s, found_snr, true)] = found[..] else {
        panic!("{found:?}")
    };
    assert!((found_s - time_s).abs() < 0.04, "{found:?}");
    assert!((found_snr - snr).abs() < 3.0 + 0.05 * snr, "{found:?}");
}

/// There is exactly one warning, and it has all of `words`.
#[track_caller]
fn assert_warned(results: &SearchResults, words: &[&str]) {
    let warnings = &results.warnings;
    let has_words = |warning: &String| words.iter().all(|word| warning.contains(word));
    assert!(
        warnings.len() == 1 && has_words(&warnings[0]),
        "{warnings:?}"
    );
}

/// Replaces each sample with `change(time_s, sample)`.
fn alter(series: &mut Series, change: impl Fn(f64, f64) -> f64) {
    for (index, sample) in series.samples.iter_mut().enumerate() {
        *sample = change(index as f64 / series.rate_hz, *sample);
    }
}
