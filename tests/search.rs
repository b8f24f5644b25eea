//! The search from end to end, on simulated and real recordings.

#[path = "search/commands.rs"]
mod commands;
mod common;
#[path = "search/laboratory.rs"]
mod laboratory;
#[path = "search/likelihood.rs"]
mod likelihood;
#[path = "search/loud.rs"]
mod loud;
#[path = "search/network.rs"]
mod network;
#[path = "search/significance.rs"]
mod significance;
#[path = "search/sphere.rs"]
mod sphere;

use sphereburst::*;

const START: GpsTime = SimulationSettings::DEFAULT_START;

fn minigrail() -> Detector {
    Detector::load("minigrail").unwrap()
}

/// The detector in a file that holds `text`.
fn detector_from(text: &str) -> Detector {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("detector.toml");
    std::fs::write(&path, format!("format = 1\n{text}")).unwrap();
    Detector::load(path.to_str().unwrap()).unwrap()
}

fn burst(kind: InjectionKind, frequency_hz: f64, width_s: f64, time_s: f64, snr: f64) -> Injection {
    let waveform = Waveform::SineGaussian {
        frequency_hz,
        width_s,
    };
    let mut injection = Injection::new(kind, waveform, START + time_s, Amplitude::Snr(snr));
    injection.position = SkyPosition::Local(Direction {
        theta: 1.0,
        phi: 2.0,
    });
    injection
}

/// The paper's waveform.
fn wave(time_s: f64, snr: f64) -> Injection {
    burst(InjectionKind::Wave, 2825.0, 0.05, time_s, snr)
}

fn record_with(
    detector: &Detector,
    duration_s: f64,
    injections: Vec<Injection>,
    change: impl FnOnce(&mut SimulationSettings),
) -> Vec<Series> {
    let mut settings = SimulationSettings::new(duration_s);
    (settings.seed, settings.injections) = (11, injections);
    change(&mut settings);
    let SimulatedRecording {
        start,
        rate_hz,
        channels,
        ..
    } = simulate(detector, &settings, &Silent).unwrap();
    channels
        .into_iter()
        .map(|(name, samples)| Series {
            name,
            start,
            rate_hz,
            samples,
        })
        .collect()
}

fn record(detector: &Detector, duration_s: f64, injections: Vec<Injection>) -> Vec<Series> {
    record_with(detector, duration_s, injections, |_| ())
}

/// Searches with a threshold that noise does not reach in a test's few minutes of data.
fn try_search(
    detector: &Detector,
    series: &[Series],
    change: impl FnOnce(&mut SearchSettings),
) -> Result<SearchResults> {
    let mut settings = SearchSettings::default();
    (settings.backend, settings.threshold, settings.slides) = (Backend::Cpu, Some(8.5), 0);
    change(&mut settings);
    search(
        &Recording::from_series(series.to_vec())?,
        detector,
        &settings,
        &Silent,
    )
}

fn find(detector: &Detector, series: &[Series]) -> SearchResults {
    try_search(detector, series, |_| ()).unwrap()
}

fn find_in_estimated_noise(detector: &Detector, series: &[Series]) -> SearchResults {
    try_search(detector, series, |s| s.noise = Some(Noise::Estimate)).unwrap()
}

/// The events are exactly these `(seconds from START, SNR)`, to four standard deviations and 5%.
#[track_caller]
fn assert_found(results: &SearchResults, expected: &[(f64, f64)]) {
    let found: Vec<_> = results
        .events
        .iter()
        .map(|e| (e.time - START, e.snr, e.frequency_hz))
        .collect();
    assert_eq!(found.len(), expected.len(), "{found:?}");
    for (found, (time_s, snr)) in found.iter().zip(expected) {
        assert!(
            (found.0 - time_s).abs() < 0.04,
            "{found:?} is not at {time_s}"
        );
        assert!(
            (found.1 - snr).abs() < 4.0 + 0.05 * snr,
            "{found:?} has not SNR {snr}"
        );
    }
}

#[track_caller]
fn assert_same_events(a: &[Event], b: &[Event], tolerance: f64) {
    assert!(!a.is_empty());
    assert_eq!(a.len(), b.len());
    for (a, b) in a.iter().zip(b) {
        assert!(
            (a.time - b.time).abs() <= tolerance,
            "{} {}",
            a.time,
            b.time
        );
        assert!(
            (a.snr / b.snr - 1.0).abs() <= tolerance,
            "{} {}",
            a.snr,
            b.snr
        );
        assert!(a.direction.angle_to(b.direction) <= 10.0 * tolerance);
        assert_eq!(a.rejection, b.rejection);
    }
}

/// Analysed time and time left out tile the `duration_s` from `start`.
#[track_caller]
fn assert_accounted(results: &SearchResults, start: GpsTime, duration_s: f64) {
    let mut spans: Vec<Span> = results.left_out.iter().map(|item| item.span).collect();
    spans.extend(&results.analysed);
    spans.sort();
    let mut reached = start;
    for span in &spans {
        assert!((span.start - reached).abs() < 1e-6, "{spans:?}");
        reached = span.end;
    }
    assert!((reached - start - duration_s).abs() < 1e-6, "{spans:?}");
}

/// Why `time_s` after `START` was left out.
fn reason_at(results: &SearchResults, time_s: f64) -> &str {
    let item = results
        .left_out
        .iter()
        .find(|item| item.span.contains(START + time_s));
    item.map_or("analysed", |item| &item.reason)
}

/// The samples from `from_s` to `to_s` after the series' start.
fn part(series: &mut Series, from_s: f64, to_s: f64) -> &mut [f64] {
    &mut series.samples[(from_s * series.rate_hz) as usize..(to_s * series.rate_hz) as usize]
}
