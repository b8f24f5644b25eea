//! Recordings with the faults that real ones have.

use std::f64::consts::TAU;

use super::*;

#[test]
fn flawed_stretches_are_left_out_and_change_nothing_elsewhere() {
    let expected = [(15.0, 20.0), (30.5, 20.0), (52.0, 20.0)];
    let mut series = record(
        &minigrail(),
        60.0,
        expected.map(|(time_s, snr)| wave(time_s, snr)).into(),
    );
    let whole = find(&minigrail(), &series);
    for channel in &mut series {
        part(channel, 0.0, 10.0).fill(f64::NAN);
        part(channel, 40.0, 43.0).fill(0.0);
    }
    part(&mut series[2], 22.0, 22.01).fill(f64::NAN);
    let broken = find(&minigrail(), &series);
    assert_found(&broken, &expected);
    assert_same_events(&whole.events, &broken.events, 1e-3);
    assert_accounted(&broken, START, 60.0);
    assert!(reason_at(&broken, 22.005).starts_with("I2:"));
    assert!(reason_at(&broken, 41.0).contains("zero") && reason_at(&broken, 10.1).contains("edge"));
}

#[test]
fn shuffled_pieces_are_one_run() {
    let series = record(&minigrail(), 30.0, vec![wave(11.0, 20.0), wave(20.0, 20.0)]);
    let piece = |channel: &Series, [from_s, to_s]: [f64; 2]| {
        let samples = part(&mut channel.clone(), from_s, to_s).to_vec();
        Series {
            start: channel.start + from_s,
            samples,
            name: channel.name.clone(),
            ..*channel
        }
    };
    let cuts = [[20.0, 30.0], [0.0, 11.0], [11.0, 20.0]];
    let pieces: Vec<Series> = cuts
        .iter()
        .flat_map(|&cut| series.iter().map(move |c| piece(c, cut)))
        .collect();
    assert_same_events(
        &find(&minigrail(), &series).events,
        &find(&minigrail(), &pieces).events,
        0.0,
    );
}

#[test]
fn a_short_recording_with_an_odd_start_is_searched_close_to_its_edges() {
    let start = GpsTime::from_f64(1126259640.413).unwrap();
    let offset_s = start - START;
    let injections = [0.5, 2.5].map(|time_s| {
        let mut injection = wave(0.0, 25.0);
        injection.time = start + time_s;
        injection
    });
    let series = record_with(&minigrail(), 3.0, injections.into(), |s| s.start = start);
    let results = find(&minigrail(), &series);
    assert_found(&results, &[(offset_s + 0.5, 25.0), (offset_s + 2.5, 25.0)]);
    assert_accounted(&results, start, 3.0);
}

#[test]
fn any_rate_that_covers_the_band_works() {
    for rate_hz in [10_000.0, 16_384.0] {
        let series = record_with(&minigrail(), 12.0, vec![wave(7.0, 40.0)], |s| {
            s.rate_hz = Some(rate_hz)
        });
        assert_found(&find(&minigrail(), &series), &[(7.0, 40.0)]);
    }
    let mut slow = record(&minigrail(), 2.0, Vec::new());
    slow.iter_mut().for_each(|channel| channel.rate_hz = 4096.0);
    let message = try_search(&minigrail(), &slow, |_| ())
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("4096 Hz") && message.contains("6144 Hz"),
        "{message}"
    );
}

#[test]
fn a_recording_of_zeros_is_an_error_not_a_quiet_sky() {
    let mut series = record(&minigrail(), 4.0, Vec::new());
    series
        .iter_mut()
        .for_each(|channel| channel.samples.fill(0.0));
    let message = try_search(&minigrail(), &series, |_| ())
        .unwrap_err()
        .to_string();
    assert!(
        message.contains("none of the data") && message.contains("zero"),
        "{message}"
    );
}

#[test]
fn a_dead_channel_is_named_and_the_other_five_go_on() {
    let mut series = record(&minigrail(), 64.0, vec![wave(30.0, 60.0)]);
    series[3].samples.fill(1e-12);
    assert_eq!(
        find_in_estimated_noise(&minigrail(), &series).events.len(),
        1
    );
    let results = find(&minigrail(), &series);
    let [event] = &results.events[..] else {
        panic!("{} events", results.events.len())
    };
    assert!((event.time - START - 30.0).abs() < 0.02 && event.snr > 30.0 && event.is_accepted());
    assert!(
        event.direction.angle_to(Direction {
            theta: 1.0,
            phi: 2.0
        }) < 0.25
    );
    assert!(
        results
            .warnings
            .iter()
            .any(|w| w.contains("I3") && w.contains("constant")),
        "{:?}",
        results.warnings
    );
}

#[test]
fn a_huge_glitch_is_gated_and_does_not_bias_the_estimate() {
    let kick = burst(InjectionKind::TransducerGlitch, 2825.0, 0.002, 20.0, 1e6);
    let loud = burst(InjectionKind::ModeGlitch, 2825.0, 0.05, 30.0, 500.0);
    let series = record(&minigrail(), 96.0, vec![kick, wave(24.0, 30.0), loud]);
    for results in [
        find(&minigrail(), &series),
        find_in_estimated_noise(&minigrail(), &series),
    ] {
        // The rest of the kick's SNR lies in the sixth channel.
        assert_found(&results, &[(20.0, 7.7e5), (24.0, 30.0), (30.0, 500.0)]);
        assert!(!results.events[0].is_accepted());
        assert!(reason_at(&results, 20.0).starts_with("gated"));
        assert_accounted(&results, START, 96.0);
    }
}

#[test]
fn an_estimate_copes_with_noisier_readouts_and_a_strong_line() {
    let noisy =
        detector_from("base = 'minigrail'\n[transducers.all]\nsquid_shunt_resistance_ohm = 5");
    let frequencies_hz = [2825.0, 2735.0, 2880.0, 2700.0];
    let injections = (0..24).map(|i| {
        burst(
            InjectionKind::Wave,
            frequencies_hz[i % 4],
            0.05,
            10.0 * (i + 1) as f64,
            30.0,
        )
    });
    let mut series = record(&noisy, 256.0, injections.collect());
    let optimal = find(&noisy, &series);
    for (index, sample) in series[1].samples.iter_mut().enumerate() {
        *sample += 3e-12 * (TAU * 2800.1 * index as f64 / 8192.0).sin();
    }
    let estimated = try_search(&minigrail(), &series, |s| {
        (s.noise, s.threshold) = (Some(Noise::Estimate), None)
    })
    .unwrap();
    // At the default rate, two false alarms in 256 s have a chance of a few in a hundred.
    let (found, alarms): (Vec<_>, Vec<_>) =
        estimated.events.iter().partition(|event| event.snr > 15.0);
    assert!(
        found.len() == 24 && alarms.len() <= 1,
        "{} and {}",
        found.len(),
        alarms.len()
    );
    let ratio = found
        .iter()
        .zip(&optimal.events)
        .map(|(a, b)| a.snr / b.snr)
        .sum::<f64>()
        / 24.0;
    assert!((0.97..1.03).contains(&ratio), "{ratio}");

    series
        .iter_mut()
        .for_each(|channel| channel.samples.truncate(8 * 8192));
    let warnings = try_search(&minigrail(), &series, |s| s.min_log_evidence = Some(1e5))
        .unwrap()
        .warnings;
    assert!(
        warnings
            .iter()
            .any(|w| w.contains("times the model") && w.contains("--noise estimate")),
        "{warnings:?}"
    );
}

#[test]
fn data_far_above_the_model_give_a_warning_not_a_crash() {
    let mut series = record(&minigrail(), 6.0, Vec::new());
    series
        .iter_mut()
        .flat_map(|channel| &mut channel.samples)
        .for_each(|x| *x *= 3.0);
    let warnings = find(&minigrail(), &series).warnings;
    assert!(warnings[0].contains("times the model"), "{warnings:?}");
}

/// Five channels of white noise at 1e-21/√Hz, two-sided, times `gain(t)`, with a burst in `h3`.
fn mode_channels(rate_hz: f64, duration_s: f64, gain: impl Fn(f64) -> f64) -> Vec<Series> {
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(5);
    // SNR² = ∫h²dt / S, with S two-sided.
    let amplitude = 40.0 / (0.025 * std::f64::consts::PI.sqrt()).sqrt();
    let mut channel = |mode: usize| {
        let sample = |index: usize| {
            let t = index as f64 / rate_hz;
            let burst =
                amplitude * (-0.5 * ((t - 20.0) / 0.05).powi(2)).exp() * (TAU * 2825.0 * t).sin();
            let noise: f64 = StandardNormal.sample(&mut rng);
            1e-21 * gain(t) * (noise * rate_hz.sqrt() + if mode == 3 { burst } else { 0.0 })
        };
        let samples = (0..(duration_s * rate_hz) as usize).map(sample).collect();
        Series {
            name: format!("h{mode}"),
            start: START,
            rate_hz,
            samples,
        }
    };
    (0..5).map(&mut channel).collect()
}

#[test]
fn mode_channels_need_no_model_even_at_an_awkward_rate() {
    let results = find(&minigrail(), &mode_channels(7000.3, 64.0, |_| 1.0));
    assert_eq!(results.settings.noise, Some(Noise::Estimate));
    assert_found(&results, &[(20.0, 40.0)]);
    // h3 alone is the plus polarisation along z.
    assert!(
        results.events[0].direction.theta < 0.15
            && (results.events[0].frequency_hz - 2825.0).abs() < 0.5
    );
}

#[test]
fn an_estimate_follows_a_drift() {
    let series = mode_channels(8192.0, 200.0, |t| 1.0 + t / 200.0);
    assert_found(&find(&minigrail(), &series), &[(20.0, 40.0)]);
}

#[test]
fn segment_and_veto_lists_choose_the_time() {
    let series = record(
        &minigrail(),
        20.0,
        vec![wave(3.0, 20.0), wave(9.0, 20.0), wave(15.0, 20.0)],
    );
    let span = |from_s: f64, to_s: f64| Span::new(START + from_s, START + to_s);
    let choose = |s: &mut SearchSettings| {
        (s.segments, s.vetoes) = (Some(vec![span(6.0, 99.0)]), vec![span(14.0, 16.0)])
    };
    let results = try_search(&minigrail(), &series, choose).unwrap();
    assert_found(&results, &[(9.0, 20.0)]);
    assert_eq!(
        [reason_at(&results, 3.0), reason_at(&results, 15.0)],
        ["outside the segment list", "vetoed"]
    );
    assert_accounted(&results, START, 20.0);
}
