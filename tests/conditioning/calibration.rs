//! A sphere that is not its model: noticed, calibrated, and searched again.

use std::f64::consts::TAU;
use std::fs;
use std::path::Path;

use super::*;

/// Around every resonance.
const BAND_HZ: [f64; 2] = [2672.0, 2976.0];
const MODES_HZ: [f64; 5] = [2882.4, 2868.1, 2853.7, 2737.2, 2742.6];

/// miniGRAIL with other values for these `keys`.
fn changed(dir: &Path, keys: &str) -> Detector {
    let path = dir.join("changed.toml");
    fs::write(&path, format!("format = 1\nbase = 'minigrail'\n{keys}")).unwrap();
    Detector::load(path.to_str().unwrap()).unwrap()
}

fn minigrail() -> Detector {
    Detector::load("minigrail").unwrap()
}

fn burst(kind: InjectionKind, time_s: f64, width_s: f64, amplitude: Amplitude) -> Injection {
    let waveform = Waveform::SineGaussian {
        frequency_hz: 2850.0,
        width_s,
    };
    Injection::new(kind, waveform, START + time_s, amplitude)
}

/// The results of a search that finds nothing.
fn first_look(detector: &Detector, series: &[Series]) -> SearchResults {
    let quiet =
        |s: &mut SearchSettings| (s.method, s.min_log_evidence) = (Method::Scalar, Some(1e6));
    find_with(detector, series, quiet).0
}

fn fit(
    recording: &Recording,
    change: impl FnOnce(&mut CalibrationSettings),
) -> Result<Calibration> {
    let mut settings = CalibrationSettings::default();
    settings.band_hz = Some(BAND_HZ);
    change(&mut settings);
    calibrate(recording, &minigrail(), &settings, &Silent)
}

/// Each value is within 4.5 of its errors of the `truth`, and they are no better than they say.
#[track_caller]
fn assert_recovered(summary: &CalibrationSummary, truth: impl Fn(&FittedValue) -> f64) {
    assert!(
        summary.after.fits() && summary.warnings.is_empty(),
        "{summary:#?}"
    );
    let mut squares = 0.0;
    for value in &summary.values {
        let is_scaled = value.key.ends_with("gain") || value.key.ends_with("temperature_k");
        let shared = 2.0 * summary.scale_error * value.value * f64::from(is_scaled);
        let pull = (value.value - truth(value)) / value.error.hypot(shared);
        assert!(pull.abs() < 4.5, "{value:?} is not {}", truth(value));
        assert!(
            !value.key.contains("frequenc") || value.error < 0.03,
            "{value:?}"
        );
        squares += pull * pull;
    }
    assert!(squares > 0.15 * summary.values.len() as f64, "{squares}");
}

#[test]
fn the_first_look_notices_a_hertz_and_not_bursts_or_foreign_lines() {
    let dir = tempfile::tempdir().unwrap();
    for keys in [
        "modes.quadrupole.frequencies_hz = [2880, 2871, 2851, 2740, 2739]",
        "transducers.4.theta_deg = 81.2",
    ] {
        let results = first_look(
            &minigrail(),
            &simulated(&changed(dir.path(), keys), 32.0, 1, vec![]),
        );
        assert_warned(
            &results,
            &["does not fit the model", "sphereburst calibrate"],
        );
        assert_eq!(results.settings.noise, Some(Noise::Estimate));
    }
    let loud = |k: u8| {
        burst(
            InjectionKind::Wave,
            1.0 + 5.0 * f64::from(k),
            0.01,
            Amplitude::Snr(300.0),
        )
    };
    let mut series = simulated(&minigrail(), 32.0, 2, (0..6).map(loud).collect());
    for (channel, f_hz) in series
        .iter_mut()
        .zip([2700.0, 2750.0, 2800.0, 2850.0, 2900.0, 2950.0])
    {
        alter(channel, |t, x| x + 1e-10 * (TAU * f_hz * t).sin());
    }
    let results = first_look(&minigrail(), &series);
    assert!(
        results.warnings.iter().all(|w| !w.contains("calibrate")),
        "{:?}",
        results.warnings
    );
    assert_eq!(results.settings.noise, Some(Noise::Model));
}

#[test]
fn a_miswired_sphere_with_bursts_and_lines_is_calibrated_and_its_wave_measured() {
    let dir = tempfile::tempdir().unwrap();
    let others = [
        ("temperature_k", 0.05),
        ("transducers.0.frequency_hz", 2859.0),
        ("transducers.3.frequency_hz", 2854.5),
        ("transducers.2.phi_deg", 301.5),
        ("transducers.5.squid_temperature_k", 0.11),
    ];
    let lines: String = others
        .map(|(key, value)| format!("{key} = {value}\n"))
        .concat();
    let truth = changed(
        dir.path(),
        &format!("modes.quadrupole.frequencies_hz = {MODES_HZ:?}\n{lines}"),
    );
    let pulse = |k: u8| {
        let mut pulse = burst(
            InjectionKind::TransducerGlitch,
            8.0 + 16.0 * f64::from(k),
            0.003,
            Amplitude::Force(1e-10),
        );
        pulse.transducer = Some(2 * k);
        pulse
    };
    let pulses: Vec<Injection> = (0..3).map(pulse).collect();
    let wave = burst(InjectionKind::Wave, 52.0, 0.01, Amplitude::Hrss(3e-20));
    let glitch = burst(
        InjectionKind::ModeGlitch,
        32.0,
        0.002,
        Amplitude::Snr(1000.0),
    );
    let mut series = simulated(
        &truth,
        64.0,
        3,
        [pulses.clone(), vec![wave, glitch]].concat(),
    );
    // The readout is changed here, and not by the model's own keys.
    let gains = [1.5, 1.4, -1.6, 1.45, 1.55, 1.62];
    for (channel, gain) in series.iter_mut().zip(gains) {
        alter(channel, |_, x| gain * x);
    }
    alter(&mut series[0], |t, x| x + 1e-9 * (TAU * 2800.0 * t).sin());
    (series[1].name, series[4].name) = ("I4".into(), "I1".into());
    let recording = Recording::from_series(series.clone()).unwrap();

    let calibration = fit(&recording, |settings| settings.pulses = pulses).unwrap();
    let summary = &calibration.summary;
    assert_recovered(summary, |FittedValue { key, start, .. }| {
        let number = |part: usize| key.split('.').nth(part).unwrap().parse::<usize>().unwrap();
        match others.iter().find(|other| other.0 == key) {
            Some(other) => other.1,
            None if key.starts_with("modes") => MODES_HZ[number(3)],
            None if key.ends_with("gain") => gains[number(1)],
            None if key.ends_with("squid_temperature_k") => 0.05,
            None => *start,
        }
    });
    assert!(
        !summary.before.fits() && summary.scale_error < 0.02,
        "{summary:#?}"
    );
    for note in [
        "I4 holds the current of transducer 1",
        "I2 has the other sign",
    ] {
        assert!(summary.notes.iter().any(|own| own == note), "{summary:#?}");
    }

    let out = dir.path().join("out");
    let file = calibration.write(&out).unwrap();
    let page = fs::read_to_string(report(&out).unwrap()).unwrap();
    assert!(page.contains("The fitted model fits") && page.contains("I5-spectrum"));
    let fitted = Detector::load(file.to_str().unwrap()).unwrap();
    let (results, _) = find_with(&fitted, &series, |s| {
        s.segments = Some(vec![Span::new(START + 44.0, START + 60.0)])
    });
    assert_eq!(results.settings.noise, Some(Noise::Model));
    let [event] = &results.events[..] else {
        panic!("{:?}", results.events)
    };
    let error = event.hrss_error.unwrap();
    assert!(
        event.is_accepted() && (event.hrss - 3e-20).abs() < 4.0 * error,
        "{event:?}"
    );
    assert!(
        (summary.scale_error..0.05).contains(&(error / event.hrss)),
        "{error}"
    );

    calibration.write(&out).unwrap();
    fs::write(&file, "# mine").unwrap();
    assert!(
        calibration
            .write(&out)
            .unwrap_err()
            .to_string()
            .contains("is kept")
    );
    assert_eq!(fs::read_to_string(&file).unwrap(), "# mine");
}

#[test]
fn what_is_held_shows_as_a_misfit_and_bad_requests_are_refused() {
    let dir = tempfile::tempdir().unwrap();
    let truth = changed(dir.path(), "transducers.1.mass_kg = 0.22");
    let mut series = simulated(&truth, 24.0, 4, vec![]);
    let recording = Recording::from_series(series.clone()).unwrap();
    let freeing = |name: &str| {
        fit(&recording, |settings| {
            settings.free = Some(vec![name.into()])
        })
    };
    let held = freeing("modes").unwrap().summary;
    assert!(!held.after.fits() && held.warnings[0].contains("does not fit"));
    let freed = freeing("transducers.1.mass_kg").unwrap().summary;
    let FittedValue { value, error, .. } = freed.values[0];
    assert!(
        freed.after.fits() && (value - 0.22).abs() < 4.5 * error,
        "{freed:#?}"
    );

    let refusal = |result: Result<Calibration>, words: &str| {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    };
    refusal(freeing("gain"), "gains");
    refusal(freeing("transducers.9.mass_kg"), "is no value");
    refusal(freeing("wiring"), "no value is free");
    let unknown = burst(InjectionKind::Wave, 9.0, 0.01, Amplitude::Hrss(1e-20));
    refusal(
        fit(&recording, |s| s.pulses = vec![unknown]),
        "not fully known",
    );
    refusal(
        fit(&recording, |s| {
            s.vetoes = vec![Span::new(START, START + 12.0)]
        }),
        "less than 16 s",
    );
    series.pop();
    refusal(
        fit(&Recording::from_series(series).unwrap(), |_| ()),
        "lacks some of the currents",
    );
}

#[test]
fn an_independent_model_has_the_nominal_values() {
    let Some(path) = needs::data_file("reference/recording.h5") else {
        return;
    };
    let recording = Recording::open(&[Source::new(path)], &Default::default(), &Silent).unwrap();
    assert_recovered(&fit(&recording, |_| ()).unwrap().summary, |value| {
        value.start
    });
}

/// Clarke's additive current noise dominates far from the resonances.
#[test]
fn a_squid_has_its_own_temperature() {
    let dir = tempfile::tempdir().unwrap();
    let density = |keys: &str, k: usize| {
        changed(dir.path(), keys)
            .current_noise_matrix(500.0)
            .unwrap()[k][k]
            .re
    };
    let warm = "transducers.2.squid_temperature_k = 2.0";
    let both = "temperature_k = 2.0";
    let cold = "temperature_k = 2.0\ntransducers.all.squid_temperature_k = 0.02";
    assert!((density(warm, 2) / density("", 2) / 100.0 - 1.0).abs() < 0.05);
    assert!((density(warm, 3) / density("", 3) - 1.0).abs() < 1e-6);
    // The sources are independent, so their shares add up.
    let all = "transducers.all.squid_temperature_k = 2.0";
    let sum = density(all, 2) + density(cold, 2) - density("", 2);
    assert!((sum / density(both, 2) - 1.0).abs() < 1e-9);
}

/// The strain of each interferometer comes from a site of its own, 5.8 km from the preset's.
#[test]
fn a_triangles_vertices_do_not_veto_its_loud_waves() {
    let dir = tempfile::tempdir().unwrap();
    let preset: toml::Table = include_str!("../../detectors/ET.toml").parse().unwrap();
    let vertex = |(k, (name, arms)): (usize, (&String, &toml::Value))| {
        let (mut own, mut site) = (preset.clone(), preset["site"].clone());
        let (north, east) = (TAU * k as f64 / 3.0).sin_cos();
        for (key, degrees) in [
            ("latitude_deg", 0.052 * north),
            ("longitude_deg", 0.072 * east),
        ] {
            site[key] = (site[key].as_float().unwrap() + degrees).into();
        }
        own.retain(|key, _| ["format", "band_hz", "sample_rate_hz", "noise"].contains(&key));
        let keys = [
            ("kind", "interferometer".into()),
            ("name", name.as_str().into()),
            ("site", site),
            ("arms", arms.clone()),
        ];
        own.extend(keys.map(|(key, value)| (key.to_owned(), value)));
        let path = dir.path().join(format!("{name}.toml"));
        fs::write(&path, own.to_string()).unwrap();
        path.to_str().unwrap().to_owned()
    };
    let files: Vec<String> = preset["interferometers"]
        .as_table()
        .unwrap()
        .iter()
        .enumerate()
        .map(vertex)
        .collect();
    let injection = |k: u8| {
        let kind = if k < 12 {
            InjectionKind::Wave
        } else {
            InjectionKind::InterferometerGlitch
        };
        let waveform = Waveform::SineGaussian {
            frequency_hz: 800.0,
            width_s: 0.02,
        };
        Injection::new(
            kind,
            waveform,
            START + 4.0 * f64::from(k + 1),
            Amplitude::Snr(250.0),
        )
    };
    let series = simulated(
        &Detector::load(&files.join(",")).unwrap(),
        64.0,
        5,
        (0..15).map(injection).collect(),
    );
    let accepted = |keys: &str| {
        let path = dir.path().join("triangle.toml");
        fs::write(&path, format!("format = 1\nbase = 'ET'\n{keys}")).unwrap();
        let settings = |s: &mut SearchSettings| {
            (s.band_hz, s.noise) = (Some([736.0, 864.0]), Some(Noise::Model))
        };
        let events = find_with(
            &Detector::load(path.to_str().unwrap()).unwrap(),
            &series,
            settings,
        )
        .0
        .events;
        assert!(
            events
                .iter()
                .all(|event| event.time < START + 50.0 || !event.is_accepted())
        );
        events.iter().filter(|event| event.is_accepted()).count()
    };
    let counts = ["radius_m = 0", ""].map(accepted);
    assert!(counts[0] <= 9 && counts[1] >= 11, "{counts:?}");
}
