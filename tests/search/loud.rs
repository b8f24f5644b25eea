//! The waves that matter most: very loud ones, long ones, and those beside a glitch.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::*;

const OVERHEAD: SkyPosition = SkyPosition::Local(Direction {
    theta: 0.87,
    phi: 4.47,
});

fn network(names: &str) -> Detector {
    Detector::load(names).unwrap()
}

/// At a rate that is quick to search.
fn strain(detector: &Detector, duration_s: f64, injections: Vec<Injection>) -> Vec<Series> {
    record_with(detector, duration_s, injections, |s| {
        s.rate_hz = Some(1024.0)
    })
}

fn find_in_band(detector: &Detector, series: &[Series]) -> SearchResults {
    try_search(detector, series, |s| s.band_hz = Some([32.0, 400.0])).unwrap()
}

/// From a direction that H1 and L1 hear about equally well.
fn shaped(waveform: Waveform, time_s: f64, snr: f64) -> Injection {
    let amplitude = Amplitude::Snr(snr);
    let mut injection = Injection::new(InjectionKind::Wave, waveform, START + time_s, amplitude);
    (injection.position, injection.ellipticity) = (OVERHEAD, 0.7);
    injection
}

fn packet(frequency_hz: f64, width_s: f64, time_s: f64, snr: f64) -> Injection {
    let waveform = Waveform::SineGaussian {
        frequency_hz,
        width_s,
    };
    shaped(waveform, time_s, snr)
}

fn glitch_in(detector: &str, mut injection: Injection) -> Injection {
    injection.kind = InjectionKind::InterferometerGlitch;
    injection.detector = Some(detector.into());
    injection
}

fn neutron_stars(merger_s: f64) -> Injection {
    let waveform = Waveform::Chirp {
        masses: [1.48, 1.28],
        frequency_hz: 55.0,
    };
    shaped(waveform, merger_s, 32.0)
}

fn accepted(results: &SearchResults) -> Vec<&Event> {
    (results.events.iter().filter(|event| event.is_accepted())).collect()
}

#[test]
fn gated_waves_are_listed_and_hide_nothing_beside_them() {
    let pair = network("H1,L1");
    let expected = [(10.0, 2e3), (10.6, 20.0), (21.0, 20.0), (22.0, 1e5)];
    let injections = expected.map(|(time_s, snr)| packet(200.0, 0.003, time_s, snr));
    let results = find_in_band(&pair, &strain(&pair, 40.0, injections.into()));
    assert_found(&results, &expected);
    assert_eq!(accepted(&results).len(), 4);
    assert!(reason_at(&results, 22.0).starts_with("gated"));
    assert_accounted(&results, START, 40.0);
    // The same wave at any loudness has the same strain for each unit of SNR.
    let [first, .., last] = &results.events[..] else {
        unreachable!()
    };
    let ratio = (first.hrss / first.snr) / (last.hrss / last.snr);
    assert!((ratio - 1.0).abs() < 0.2, "{ratio}");
}

#[test]
fn a_long_gated_wave_is_one_event_in_a_sphere() {
    let long = burst(InjectionKind::Wave, 2825.0, 1.0, 10.6, 2e4);
    let short = burst(InjectionKind::Wave, 2825.0, 0.01, 22.0, 3e4);
    let beside = burst(InjectionKind::Wave, 2870.0, 0.02, 22.7, 20.0);
    let series = record(&minigrail(), 30.0, vec![long, short, beside]);
    let results = find(&minigrail(), &series);
    assert_found(&results, &[(10.6, 2e4), (22.0, 3e4), (22.7, 20.0)]);
    assert!(results.events[0].is_accepted() && results.events[1].is_accepted());
    // Its energy is a Gaussian of 1/√2 s, and 1% lies beyond 2.33 deviations.
    let (span, peak) = (results.events[0].span(), results.events[0].peak_time());
    assert!((span.start - START - 8.955).abs() < 0.05, "{span:?}");
    assert!((span.end - START - 12.245).abs() < 0.05, "{span:?}");
    assert!((peak - START - 10.6).abs() < 0.05, "{peak}");
}

#[test]
fn the_flank_beyond_a_gate_is_no_second_wave() {
    let long = burst(InjectionKind::Wave, 2825.0, 1.0, 20.6, 2e4);
    let series = record_with(&minigrail(), 48.0, vec![long], |s| s.seed = 0);
    assert_found(&find(&minigrail(), &series), &[(20.6, 2e4)]);
}

#[test]
fn a_gate_in_one_of_three_leaves_the_others_searched() {
    let three = network("H1,L1,V1");
    let glitches = [12.0, 20.0].map(|time_s| glitch_in("V1", packet(90.0, 0.01, time_s, 2e4)));
    let injections = [&glitches[..], &[packet(200.0, 0.01, 12.02, 20.0)]].concat();
    let results = find_in_band(&three, &strain(&three, 32.0, injections));
    assert_found(&results, &[(12.02, 20.0), (20.0, 2e4)]);
    let verdicts = results.events.iter().map(|event| event.rejection);
    assert!(verdicts.eq([None, Some(Rejection::Incoherent)]));
}

#[test]
fn an_inspiral_is_one_event_across_two_blocks_and_behind_a_glitch() {
    let pair = network("H1,L1");
    // The blocks meet at 50 s.
    let (mergers_s, glitch) = ([24.0, 56.0, 92.0], packet(100.0, 0.005, 0.0, 0.0).waveform);
    let glitches = [(23.0, 200.0), (91.0, 1e4)]
        .map(|(time_s, snr)| glitch_in("L1", shaped(glitch.clone(), time_s, snr)));
    let injections = [&mergers_s.map(neutron_stars)[..], &glitches].concat();
    let series = strain(&pair, 100.0, injections);
    let results = find_in_band(&pair, &series);
    let waves = accepted(&results);
    assert_eq!((waves.len(), results.events.len()), (3, 5));
    for (wave, merger_s) in waves.into_iter().zip(mergers_s) {
        assert!((wave.snr / 32.0 - 1.0).abs() < 0.2, "{}", wave.snr);
        // Its last hundredth of energy takes up to 0.2 s, and a glitch before it blurs the fit.
        assert!(
            (wave.span().end - START - merger_s).abs() < 0.3,
            "{:?}",
            wave.span()
        );
        assert!(wave.span().duration_s() > 10.0, "{:?}", wave.span());
    }

    let around_merger = Span::new(START + 55.5, START + 56.5);
    let results = try_search(&pair, &series, |s| {
        (s.band_hz, s.window) = (Some([32.0, 400.0]), Some(around_merger));
        s.limit_waveforms = Some(Vec::new());
    });
    let loudest = results.unwrap().window.unwrap().loudest.unwrap();
    assert!(loudest.snr > 26.0 && !around_merger.contains(loudest.time));
}

/// The blocks meet at 50 s, but a gate has a block of its own.
#[test]
fn a_gated_inspiral_across_two_blocks_is_one_event_that_ends_at_its_merger() {
    let (pair, mut wave) = (network("H1,L1"), neutron_stars(56.0));
    wave.amplitude = Amplitude::Snr(1e5);
    let results = find_in_band(&pair, &strain(&pair, 100.0, vec![wave]));
    let [event] = accepted(&results)[..] else {
        panic!("{:?}", results.events)
    };
    assert!((event.snr / 1e5 - 1.0).abs() < 0.02, "{}", event.snr);
    assert!(
        (event.span().end - START - 56.0).abs() < 0.1,
        "{:?}",
        event.span()
    );
    let SkyPosition::Local(direction) = OVERHEAD else {
        unreachable!()
    };
    assert!(event.sky_map.as_ref().unwrap().credible_level(direction) < 0.99);
}

/// From these directions, two free polarisations fit it almost as well at a wrong delay.
#[test]
fn a_loud_inspirals_map_lies_on_the_true_ring() {
    let (pair, mut wave) = (network("H1,L1"), neutron_stars(30.0));
    for (theta, phi, ellipticity) in [(2.19, 3.64, -0.07), (1.2, 3.5, 0.3)] {
        let direction = Direction { theta, phi };
        (wave.position, wave.ellipticity) = (SkyPosition::Local(direction), ellipticity);
        wave.amplitude = Amplitude::Snr(1e5);
        let results = find_in_band(&pair, &strain(&pair, 40.0, vec![wave.clone()]));
        let map = accepted(&results)[0].sky_map.as_ref().unwrap();
        let (level, area_deg2) = (map.credible_level(direction), map.area_deg2(0.9));
        assert!(level < 0.99 && area_deg2 < 200.0, "{level} {area_deg2}");
    }
}

/// With these seeds its strongest candidate is first fitted as a noise burst.
#[test]
fn a_loud_inspiral_is_fitted_on_its_track_and_is_not_taken_for_noise() {
    let (pair, mut wave) = (network("H1,L1"), neutron_stars(40.0));
    wave.amplitude = Amplitude::Snr(100.0);
    for seed in [1, 5] {
        let series = record_with(&pair, 56.0, vec![wave.clone()], |s| {
            (s.rate_hz, s.seed) = (Some(1024.0), seed);
        });
        let results = find_in_band(&pair, &series);
        let [event] = &results.events[..] else {
            panic!("{} events", results.events.len())
        };
        assert!((event.snr - 100.0).abs() < 5.0, "{}", event.snr);
        // (m₁m₂)^⅗ / (m₁ + m₂)^⅕ is 1.197, and the track has equal masses.
        assert!((event.chirp_mass.unwrap() - 1.197).abs() < 0.02);
        assert_eq!(results.warnings, [""; 0]);
    }
}

/// With this seed, the strongest piece shows next to nothing in L1, which has an SNR of 9 in all.
#[test]
fn an_inspiral_is_judged_as_a_whole() {
    let (pair, mut wave) = (network("H1,L1"), neutron_stars(30.0));
    let (theta, phi) = (1.26, 3.03);
    wave.position = SkyPosition::Local(Direction { theta, phi });
    (wave.psi, wave.ellipticity, wave.amplitude) = (0.24, 0.54, Amplitude::Snr(30.0));
    let series = record_with(&pair, 40.0, vec![wave], |s| {
        (s.rate_hz, s.seed) = (Some(1024.0), 3);
    });
    let results = find_in_band(&pair, &series);
    assert_eq!((accepted(&results).len(), results.events.len()), (1, 1));
    let others = results.events[0].network.as_ref().unwrap().subnetwork_snr;
    assert!((6.0..12.0).contains(&others), "{others}");
}

/// Each one's track, followed back, would run over the one before it.
#[test]
fn inspirals_that_follow_each_other_stay_apart() {
    let (pair, mergers_s) = (network("H1,L1"), [20.0, 44.0]);
    let series = strain(&pair, 52.0, mergers_s.map(neutron_stars).into());
    let results = find_in_band(&pair, &series);
    assert_eq!(results.events.len(), 2);
    for (wave, merger_s) in results.events.iter().zip(mergers_s) {
        assert!((wave.snr / 32.0 - 1.0).abs() < 0.15, "{}", wave.snr);
        assert!((wave.span().end - START - merger_s).abs() < 0.3);
    }
}

#[test]
fn the_parts_of_one_source_are_joined() {
    let pair = network("H1,L1");
    let parts = [(80.0, 10.0), (300.0, 10.2), (150.0, 10.4)];
    let parts = parts.map(|(frequency_hz, time_s)| packet(frequency_hz, 0.02, time_s, 30.0));
    // The noise decides which part is fitted first, and so which are its components.
    for seed in [1, 2, 11] {
        let series = record_with(&pair, 32.0, parts.to_vec(), |s| {
            (s.rate_hz, s.seed) = (Some(1024.0), seed);
        });
        let results = find_in_band(&pair, &series);
        let [event] = &results.events[..] else {
            panic!("{} events", results.events.len())
        };
        let whole = 30.0 * 3_f64.sqrt();
        assert!((event.snr - whole).abs() < 5.0, "{}", event.snr);
        assert!(event.span().contains(START + 10.0) && event.span().contains(START + 10.4));
    }
}

#[test]
fn a_source_in_two_bands_at_once_has_the_snr_of_both() {
    let pair = network("H1,L1");
    let noise = |frequency_hz, time_s| {
        let waveform = Waveform::WhiteNoise {
            frequency_hz,
            bandwidth_hz: 16.0,
            width_s: 0.08,
        };
        shaped(waveform, time_s, 22.0)
    };
    let both = [8.0, 16.0, 24.0].map(|time_s| [noise(80.0, time_s), noise(340.0, time_s + 0.05)]);
    let results = find_in_band(&pair, &strain(&pair, 32.0, both.concat()));
    let snrs: Vec<f64> = results.events.iter().map(|event| event.snr).collect();
    assert_eq!(accepted(&results).len(), 3, "{snrs:?}");
    // Each band alone has 22, and both have 31.1.
    assert!(
        snrs.iter().all(|snr| (snr / 31.1 - 1.0).abs() < 0.15),
        "{snrs:?}"
    );
}

/// ∫ h(t) exp(−2πift) dt, with t from 10 s after `START`.
fn fourier_value(samples: &[f64], start: GpsTime, rate_hz: f64, frequency_hz: f64) -> Complex64 {
    let term = |(k, value): (usize, &f64)| {
        let time_s = start - START - 10.0 + k as f64 / rate_hz;
        Complex64::from_polar(value / rate_hz, -TAU * frequency_hz * time_s)
    };
    samples.iter().enumerate().map(term).sum()
}

#[test]
fn the_waveform_holds_a_second_component_and_not_a_glitch_in_its_place() {
    let pair = network("H1,L1");
    let (first, second) = (
        packet(80.0, 0.02, 10.0, 40.0),
        packet(330.0, 0.02, 10.03, 25.0),
    );
    // What H1's fitted strain has at the second frequency, over what was injected there.
    let recovered = |second: Injection| {
        let injections = vec![first.clone(), second];
        let exact = record_with(&pair, 24.0, injections.clone(), |s| {
            (s.rate_hz, s.noise) = (Some(1024.0), false);
        });
        let results = find_in_band(&pair, &strain(&pair, 24.0, injections));
        let [event] = accepted(&results)[..] else {
            panic!("{} events", results.events.len())
        };
        let fitted = event.waveform.as_ref().unwrap();
        let ratio = fourier_value(&fitted.channels[0].1, fitted.start, fitted.rate_hz, 330.0)
            / fourier_value(&exact[0].samples, START, 1024.0, 330.0);
        (ratio, event.snr)
    };
    // H1 has an SNR of about 17 there, so the ratio is good to 0.06.
    let (ratio, snr) = recovered(second.clone());
    assert!((ratio - 1.0).norm() < 0.25, "{ratio}");
    assert!((snr - 40_f64.hypot(25.0)).abs() < 3.5, "{snr}");
    let (ratio, snr) = recovered(glitch_in("H1", second));
    assert!(ratio.norm() < 0.1, "{ratio}");
    assert!((snr - 40.0).abs() < 3.5, "{snr}");
}

#[test]
fn faint_glitches_do_not_discredit_a_loud_wave() {
    let (pair, like) = (network("H1,L1"), |at_s, snr| packet(50.0, 0.1, at_s, snr));
    let wave = || vec![like(30.0, 50.0)];
    let each = (0..10_u8).map(|i| {
        let at_s = f64::from(4 + 5 * i + 5 * u8::from(i > 4));
        glitch_in(["H1", "L1"][usize::from(i % 2)], like(at_s, 10.0))
    });
    let [clean, glitchy] = [wave(), each.chain(wave()).collect()].map(|injections| {
        let series = strain(&pair, 64.0, injections);
        let results = try_search(&pair, &series, |s| s.band_hz = Some([32.0, 160.0])).unwrap();
        accepted(&results)[0].statistic
    });
    assert!(clean > 25.0 && glitchy > 0.9 * clean, "{clean} {glitchy}");
}

#[test]
fn a_burst_that_a_deaf_partner_could_not_hear_is_unconfirmed_and_has_a_rate() {
    let glitches = [(10.0, 12.0), (20.0, 16.0), (30.0, 400.0)];
    let glitches = glitches.map(|(at_s, snr)| glitch_in("L1", packet(150.0, 0.01, at_s, snr)));
    let (unconfirmed, incoherent) = (Some(Rejection::Unconfirmed), Some(Rejection::Incoherent));
    for (names, faint) in [("L1,V1", unconfirmed), ("H1,L1", incoherent)] {
        let detector = network(names);
        let mut series = strain(&detector, 40.0, glitches.to_vec());
        for virgo in series
            .iter_mut()
            .filter(|series| series.name.starts_with("V1"))
        {
            virgo.samples.iter_mut().for_each(|sample| *sample *= 2.0);
        }
        let results = find_in_band(&detector, &series);
        let verdicts = results.events.iter().map(|event| event.rejection);
        assert!(verdicts.eq([faint, faint, incoherent]), "{names}");
        let searched_s: f64 = results.analysed.iter().map(|span| span.duration_s()).sum();
        let counts = (results.events.iter())
            .map(|event| Some((event.false_alarm_rate_hz? * searched_s).round()));
        let expected = [Some(3.0), Some(2.0), None].map(|n| n.filter(|_| faint == unconfirmed));
        assert!(counts.eq(expected), "{names}");
    }
}

#[test]
fn noise_that_two_detectors_share_is_warned_of_and_a_train_of_waves_is_not() {
    let pair = network("H1,L1");
    let warns = |series: &[Series]| {
        let results = try_search(&pair, series, |s| {
            (s.band_hz, s.follow_up) = (Some([32.0, 400.0]), FollowUp::None);
        });
        let warnings = results.unwrap().warnings;
        warnings
            .into_iter()
            .find(|text| text.contains("correlated"))
    };
    let noise = Waveform::WhiteNoise {
        frequency_hz: 200.0,
        bandwidth_hz: 300.0,
        width_s: 0.02,
    };
    let train =
        (2..30).map(|second| shaped(noise.clone(), f64::from(second), 8.0 + f64::from(second)));
    assert_eq!(warns(&strain(&pair, 32.0, train.collect())), None);

    let mut series = strain(&pair, 32.0, Vec::new());
    let first = series[0].samples.clone();
    // With a delay of 3 ms.
    for (own, shared) in series[1].samples[3..].iter_mut().zip(first) {
        *own = 0.96_f64.sqrt() * *own + 0.2 * shared;
    }
    let warning = warns(&series).unwrap();
    assert!(
        warning.contains("H1 and L1") && warning.contains("coherence of 0."),
        "{warning}"
    );
}

/// Like a supernova's rising mode, it passes for the start of an inspiral.
#[test]
fn a_rising_burst_does_not_take_in_its_neighbours() {
    let sample = |k: u16| {
        let time_s = f64::from(k) / 1024.0;
        let phase = TAU * (80.0 + 280.0 * time_s) * time_s;
        let wobble = |hz: f64| (TAU * hz * time_s).sin() + (TAU * 1.7 * hz * time_s).cos();
        let size = (TAU * time_s).sin().powi(2);
        [
            size * wobble(9.0) * phase.cos(),
            size * wobble(13.0) * phase.sin(),
        ]
    };
    let series = sphereburst::StrainSeries::new(1024.0, &Vec::from_iter((0..512).map(sample)));
    let (pair, waveform) = (network("H1,L1"), Waveform::Series(series.unwrap()));
    let expected = [8.0, 11.0, 14.0, 17.0].map(|time_s| (time_s, 100.0));
    let injections = expected.map(|(time_s, snr)| shaped(waveform.clone(), time_s, snr));
    let results = find_in_band(&pair, &strain(&pair, 40.0, injections.into()));
    assert_found(&results, &expected);
}
