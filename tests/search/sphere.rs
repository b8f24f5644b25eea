//! A lone sphere in the noise of its model.

use std::f64::consts::{PI, TAU};

use super::*;

#[test]
fn the_independent_recording_gives_its_waves_and_rejects_its_glitches() {
    let Some(path) = common::needs::data_file("reference/recording.h5") else {
        return;
    };
    let recording = Recording::open(&[Source::new(path)], &Default::default(), &Silent).unwrap();
    let results = search(&recording, &minigrail(), &Default::default(), &Silent).unwrap();
    assert_eq!(results.warnings, [""; 0]);
    let verdicts: Vec<_> = results.events.iter().map(|event| event.rejection).collect();
    assert_eq!(
        verdicts,
        [
            None,
            None,
            None,
            None,
            Some(Rejection::ModeGlitch),
            Some(Rejection::TransducerGlitch)
        ]
    );
    // The fourth lies where only two modes are sensitive, which leaves its direction and hrss open.
    let waves = [
        (7.0, 52.284, Some((1e-20, 0.95532, PI / 4.0, 0.15))),
        (13.3, 17.529, Some((3e-21, 0.95532, PI / 4.0, 0.3))),
        (19.7, 30.0, Some((4.0767e-21, 1.2, 4.0, 0.15))),
        (26.1, 25.0, None),
    ];
    for (event, (time_s, snr, source)) in results.events.iter().zip(waves) {
        assert!((event.time - START - time_s).abs() < 0.02 && (event.snr / snr - 1.0).abs() < 0.15);
        let Some((hrss, theta, phi, tolerance)) = source else {
            assert!(event.areas_deg2.unwrap().1 > 3000.0);
            continue;
        };
        assert!((event.hrss / hrss - 1.0).abs() < 0.2);
        assert!(event.direction.axis_angle_to(Direction { theta, phi }) < tolerance);
    }
}

#[test]
fn a_burst_on_a_boundary_is_one_event_however_loud() {
    // Blocks meet every 24 s and chunks after 240 s.
    let expected = [
        (24.0, 20.0),
        (48.0, 1000.0),
        (100.0, 40.0),
        (101.0, 15.0),
        (240.0, 30.0),
    ];
    let series = record(
        &minigrail(),
        250.0,
        expected.map(|(time_s, snr)| wave(time_s, snr)).into(),
    );
    let results = find(&minigrail(), &series);
    assert_found(&results, &expected);
    assert_accounted(&results, START, 250.0);
}

fn three_bursts() -> Vec<Series> {
    let short = burst(InjectionKind::Wave, 2900.0, 0.004, 3.0, 12.0);
    record(
        &minigrail(),
        6.0,
        vec![
            wave(1.5, 25.0),
            short,
            burst(InjectionKind::ModeGlitch, 2750.0, 0.02, 4.5, 40.0),
        ],
    )
}

#[test]
fn skipping_pixels_and_adding_threads_change_nothing() {
    let series = three_bursts();
    let on = |threads: usize, exhaustive: bool| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| try_search(&minigrail(), &series, |s| s.exhaustive = exhaustive))
            .unwrap()
            .events
    };
    let plain = on(1, false);
    assert_eq!(plain.len(), 3);
    assert_same_events(&plain, &on(3, false), 0.0);
    let exhaustive = on(2, true);
    assert_same_events(&plain, &exhaustive, 0.0);
    assert!(
        plain
            .iter()
            .zip(&exhaustive)
            .all(|(a, b)| a.pixels == b.pixels)
    );
}

#[test]
fn the_gpu_finds_the_same_events() {
    let series = three_bursts();
    for exhaustive in [false, true] {
        let on = |backend| {
            try_search(&minigrail(), &series, |s| {
                (s.backend, s.exhaustive, s.nside) = (backend, exhaustive, 16)
            })
        };
        match on(Backend::Gpu) {
            Err(error) => return common::needs::skip_without_gpu(error),
            gpu => assert_same_events(
                &gpu.unwrap().events,
                &on(Backend::Cpu).unwrap().events,
                1e-3,
            ),
        }
    }
}

#[test]
fn every_method_finds_a_loud_wave_and_its_direction() {
    let series = record(&minigrail(), 6.0, vec![wave(3.0, 100.0)]);
    for method in [Method::FullSky, Method::Scalar, Method::Paper] {
        let results = try_search(&minigrail(), &series, |s| {
            (s.method, s.threshold) = (method, Some(20.0))
        })
        .unwrap();
        assert_found(&results, &[(3.0, 100.0)]);
        let (event, truth) = (
            &results.events[0],
            Direction {
                theta: 1.0,
                phi: 2.0,
            },
        );
        // The error is about 2/SNR.
        assert!(event.direction.angle_to(truth) < 0.08, "{method:?}");
        let determinant = event
            .sphere
            .as_ref()
            .unwrap()
            .determinant_direction
            .unwrap();
        assert!(determinant.angle_to(truth) < 0.2, "{method:?}");
    }
}

#[test]
fn the_fitted_strain_is_the_injected_one() {
    let mut injection = wave(3.0, 30.0);
    (injection.psi, injection.ellipticity, injection.amplitude) =
        (0.3, 0.5, Amplitude::Hrss(6e-21));
    let event = find(&minigrail(), &record(&minigrail(), 6.0, vec![injection]))
        .events
        .remove(0);
    let fitted = event.waveform.unwrap();
    let amplitude = 6e-21 / (0.05 * PI.sqrt() * 0.5 * 1.25_f64).sqrt();
    let (sin, cos) = 0.6_f64.sin_cos();
    let [mut cross_term, mut true_energy, mut fitted_energy] = [0.0; 3];
    for (index, (plus, cross)) in fitted.plus.iter().zip(&fitted.cross).enumerate() {
        let t = fitted.start - START - 3.0 + index as f64 / fitted.rate_hz;
        let envelope = amplitude * (-0.5 * (t / 0.05).powi(2)).exp();
        let (major, minor) = (
            envelope * (TAU * 2825.0 * t).sin(),
            0.5 * envelope * (TAU * 2825.0 * t).cos(),
        );
        let truth = [cos * major - sin * minor, sin * major + cos * minor];
        cross_term += plus * truth[0] + cross * truth[1];
        true_energy += truth[0].powi(2) + truth[1].powi(2);
        fitted_energy += plus * plus + cross * cross;
    }
    assert!(cross_term / (true_energy * fitted_energy).sqrt() > 0.97);
    assert!(((fitted_energy / fitted.rate_hz).sqrt() / event.hrss - 1.0).abs() < 1e-3);
    assert!((event.hrss / 6e-21 - 1.0).abs() < 0.12);
    assert!(
        (event.ellipticity - 0.5).abs() < 0.15 && (event.psi - 0.3).abs() < 0.2,
        "{} {}",
        event.ellipticity,
        event.psi
    );
}

#[test]
fn other_layouts_and_inversions_are_searched() {
    for text in [
        "base = 'tiga'",
        "base = 'minigrail'\ninversion = 'pseudo-inverse'",
        "base = 'minigrail'\nwithout = ['transducers.5']",
    ] {
        let detector = detector_from(text);
        assert_found(
            &find(&detector, &record(&detector, 10.0, vec![wave(5.0, 30.0)])),
            &[(5.0, 30.0)],
        );
    }
}

#[test]
fn a_sphere_with_a_site_gives_equatorial_directions() {
    let text = "base = 'minigrail'\n[site]\nlatitude_deg = 52.2\nlongitude_deg = 4.5\n[orientation]\nx_azimuth_deg = 30";
    let (detector, mut injection) = (detector_from(text), wave(3.0, 60.0));
    injection.position = SkyPosition::Equatorial { ra: 1.0, dec: 0.4 };
    let event = find(&detector, &record(&detector, 6.0, vec![injection]))
        .events
        .remove(0);
    let celestial = |(ra, dec): (f64, f64)| Direction {
        theta: PI / 2.0 - dec,
        phi: ra,
    };
    assert!(celestial(event.equatorial.unwrap()).axis_angle_to(celestial((1.0, 0.4))) < 0.12);
    let map = event.sky_map.unwrap();
    assert!(map.is_equatorial() && map.credible_level(event.direction) < 0.2);
}
