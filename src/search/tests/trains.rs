//! Bursts that follow each other closely, in the padding of a block too.

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn waveform(kind: usize, frequency_hz: f64) -> Waveform {
    match kind {
        0 => Waveform::SineGaussian {
            frequency_hz,
            width_s: 0.05,
        },
        1 => Waveform::SineGaussian {
            frequency_hz,
            width_s: 0.005,
        },
        2 => Waveform::RingDown {
            frequency_hz,
            width_s: 0.02,
        },
        4 => waveform(1, frequency_hz - 150.0),
        5 => waveform(2, frequency_hz - 100.0),
        _ => Waveform::WhiteNoise {
            frequency_hz,
            bandwidth_hz: 100.0,
            width_s: 0.02,
        },
    }
}

/// Each of `bursts` is a kind of waveform, an SNR and the time since the one before.
#[track_caller]
fn assert_each_is_found_once(
    name: &str,
    follow_up: FollowUp,
    bursts: &[(usize, f64, f64)],
    seed: u64,
) {
    let detector = Detector::load(name).unwrap();
    let (frequency_hz, band_hz) = detector
        .lone_sphere()
        .map_or((150.0, Some([32.0, 480.0])), |_| (2825.0, None));
    let settings = SearchSettings {
        backend: Backend::Cpu,
        follow_up,
        band_hz,
        ..Default::default()
    };
    let tuning = Tuning::new(&settings, &detector).unwrap();
    let injector = Injector::new(&detector, [tuning.band.low_hz, tuning.band.high_hz]);
    let (start, mut rng) = (GpsTime::from_seconds(1_000_000_000), stream_rng(seed, [0]));
    let (mut time, mut injected) = (start, Vec::new());
    for &(kind, snr, after_s) in bursts {
        time = time + after_s;
        let injection = Injection::new(
            InjectionKind::Wave,
            waveform(kind, frequency_hz),
            time,
            Amplitude::Snr(snr),
        );
        if time < start + (tuning.block_s - 1.0) {
            injected.push(injector.resolve(&injection, rng.random()).unwrap());
        }
    }
    let mut spectra = Spectra::noise(
        Whitener::of_model(&detector, tuning.band),
        start,
        tuning.block_s,
        &mut rng,
    );
    spectra.inject(&detector, &injected);
    let core = Span::new(start, start + tuning.block_s).widened(-Block::PADDING_S);
    let request = Request {
        floor: tuning.threshold,
        detail: Detail::Numbers,
        glitches: &[],
    };
    let pipeline = Pipeline::new(&detector, &tuning, &Silent).unwrap();
    let events = pipeline
        .search(&spectra.into_block(core), request, &Silent)
        .unwrap()
        .events;
    let listed: Vec<_> = events
        .iter()
        .map(|event| (event.time - start, event.snr, event.duration_s))
        .collect();
    for burst in injected.iter().filter(|burst| core.contains(burst.time)) {
        let near: Vec<_> = events
            .iter()
            .filter(|event| (event.time - burst.time).abs() < 0.5)
            .collect();
        // Without a fit, the SNR is that of the best tiles.
        let tolerance = 4.0
            + burst.snr
                * if follow_up == FollowUp::Fit {
                    0.05
                } else {
                    0.25
                };
        let is_right = |event: &Event| {
            (event.time - burst.time).abs() < 0.1 && (event.snr - burst.snr).abs() < tolerance
        };
        assert!(
            matches!(near[..], [event] if is_right(event)),
            "SNR {} at {}: {listed:.2?}",
            burst.snr,
            burst.time - start
        );
    }
}

#[test]
fn equal_waves_every_four_seconds_stay_apart() {
    for seed in 0..4 {
        let mut bursts = [(0, 55.0, 4.0); 8];
        bursts[0].2 = 1.0 + 0.7 * seed as f64;
        assert_each_is_found_once("minigrail", FollowUp::Fit, &bursts, seed);
    }
}

/// Nearly all their SNR lies in a narrow dip of the noise, beside the band of their best tiles.
#[test]
fn short_waves_beside_a_spheres_quietest_frequency_stay_apart() {
    for seed in 0..8 {
        let bursts = [(4 + seed as usize % 2, 50.0, 1.0 + 0.3 * seed as f64); 12];
        assert_each_is_found_once("minigrail", FollowUp::Fit, &bursts, seed);
    }
}

fn bursts() -> impl Strategy<Value = Vec<(usize, f64, f64)>> {
    let snr = prop_oneof![
        Just(12.0),
        Just(1000.0),
        (12_f64.ln()..1000_f64.ln()).prop_map(f64::exp)
    ];
    let burst = (0..4_usize, snr, prop_oneof![Just(1.0), 1.0..2.0, 2.0..5.0]);
    // Trains of one kind are the most like a single long burst.
    prop_oneof![
        prop::collection::vec(burst.clone(), 16),
        burst.prop_map(|burst| vec![burst; 12])
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(12) })]

    #[test]
    fn a_sphere_finds_each_burst_of_a_train_once(bursts in bursts(), seed: u64) {
        for follow_up in [FollowUp::Fit, FollowUp::None] {
            assert_each_is_found_once("minigrail", follow_up, &bursts, seed);
        }
    }

    #[test]
    fn a_network_finds_each_burst_of_a_train_once(bursts in bursts(), seed: u64) {
        for follow_up in [FollowUp::Fit, FollowUp::None] {
            assert_each_is_found_once("H1,L1", follow_up, &bursts[..10], seed);
        }
    }
}
