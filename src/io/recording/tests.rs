use std::f64::consts::TAU;

use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::io::series::clock::rate_from_step;
use crate::io::testing::{all_samples, hdf5, with_recording};

const START: &str = "1126259640.413";
const RATE_HZ: f64 = 4096.0;

fn start() -> GpsTime {
    START.parse().unwrap()
}

fn noise(seconds: usize) -> Vec<f64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
    (0..seconds * RATE_HZ as usize)
        .map(|_| rng.sample(StandardNormal))
        .collect()
}

fn series(name: &str, offset_s: f64, samples: &[f64]) -> Series {
    Series {
        name: name.into(),
        start: start() + offset_s,
        rate_hz: RATE_HZ,
        samples: samples.to_vec(),
    }
}

/// Flaws between two times, all in seconds from the start.
fn flaws(recording: &Recording, from_s: f64, to_s: f64) -> Vec<(f64, f64, Flaw)> {
    let found = recording
        .survey(0, Span::new(start() + from_s, start() + to_s))
        .unwrap();
    found
        .into_iter()
        .map(|(s, flaw)| (s.start - start(), s.end - start(), flaw))
        .collect()
}

#[test]
fn numbered_arrays_are_one_channel_only_if_they_follow_one_another() {
    let names = |arrays: [(&str, f64); 2]| {
        let mut pieces = arrays.map(|(name, offset_s)| Piece {
            name: name.into(),
            role: Role::Signal,
            path: Path::new("").into(),
            start: start() + offset_s,
            rate_hz: 1.0,
            len: 2,
            full_scale: None,
            calibration: Calibration::default(),
            store: Arc::new(vec![0.0; 2]),
            offset: 0,
        });
        crate::io::series::stretches::name_stretches(&mut pieces);
        pieces.map(|piece| piece.name)
    };
    assert_eq!(
        names([("H1:1238205077", 0.0), ("L1:1238205077", 0.0)]),
        ["H1:strain", "L1:strain"]
    );
    assert_eq!(names([("seg_1/I0", 2.0), ("seg_0/I0", 0.0)]), ["I0", "I0"]);
    assert_eq!(names([("data0", 0.0), ("data1", 1.0)]), ["data0", "data1"]);
    assert_eq!(names([("I0", 0.0), ("I1", 2.0)]), ["I0", "I1"]);
}

fn flaws_of(samples: &[f64]) -> Vec<(f64, f64, Flaw)> {
    let recording = Recording::from_series(vec![series("I0", 0.0, samples)]).unwrap();
    flaws(&recording, 0.0, samples.len() as f64 / RATE_HZ)
}

/// A table whose times have `decimals` digits, and whose values are the row numbers.
fn table(rate_hz: f64, decimals: usize, rows: impl Iterator<Item = u32>) -> String {
    let row = |i: u32| {
        format!(
            "{:.decimals$},{i}\n",
            start().as_f64() + f64::from(i) / rate_hz
        )
    };
    std::iter::once("time,I0\n".into())
        .chain(rows.map(row))
        .collect()
}

#[test]
fn rounded_time_stamps_give_the_clean_rate_and_start() {
    for (rate_hz, decimals) in [
        (1e3, 9),
        (1e3, 3),
        (1e4, 7),
        (8192.0, 6),
        (16384.0, 5),
        (12288.0, 6),
    ] {
        let parts = [
            table(rate_hz, decimals, 3001..6000),
            table(rate_hz, decimals, 0..3001),
        ];
        with_recording(&parts, |recording| {
            let channel = &recording.channels()[0];
            assert_eq!((channel.rate_hz, channel.start), (rate_hz, start()));
            assert!(
                all_samples(&recording, 0)?
                    .into_iter()
                    .eq((0..6000).map(f64::from))
            );
            Ok(())
        })
        .unwrap();
    }
}

#[test]
fn a_missing_row_is_a_gap_and_disorder_is_refused() {
    let text = table(1e3, 9, (0..500).chain(501..900));
    let found = with_recording(&[text], |r| Ok(flaws(&r, 0.0, 0.9))).unwrap();
    assert_eq!(found, [(0.5, 0.501, Flaw::Gap)]);
    for text in [
        table(1e3, 9, (0..50).chain(40..90)),
        table(8192.0, 3, 0..900),
        table(8192.0, 4, 0..900),
    ] {
        let message = with_recording(&[text], Ok).unwrap_err().to_string();
        assert!(message.contains("more digits"), "{message}");
    }
}

#[test]
fn without_times_an_empty_row_is_a_missing_sample() {
    let options = ReadOptions {
        rate_hz: Some(1e3),
        start: Some(start()),
        ..ReadOptions::default()
    };
    let samples =
        |text: &str| crate::io::testing::with_options(&[text], &options, |r| all_samples(&r, 0));
    for (text, expected) in [
        ("I0,I1\n1,5\n,\n\n3,6\n,\n", "[1.0, NaN, 3.0]"),
        ("I0\n1\n\"\"\n3\n", "[1.0, NaN, 3.0]"),
        ("I0\nNA\n2\nNA\n4\n", "[NaN, 2.0, NaN, 4.0]"),
    ] {
        assert_eq!(format!("{:?}", samples(text).unwrap()), expected, "{text}");
    }
    assert!(samples("I0\n512\n987\n\"1,234\"\n").is_err());
}

#[test]
fn stored_steps_snap_only_within_their_rounding() {
    for rate_hz in [1e3_f64, 1e4, 8192.0, 16384.0, 44_100.0] {
        let step = rate_hz.recip();
        for stored in [
            step,
            step.next_up(),
            step.next_down(),
            f64::from(step as f32),
        ] {
            assert_eq!(rate_from_step(stored), rate_hz);
        }
    }
    assert_eq!(rate_from_step(1_126_259_640.414 - 1_126_259_640.413), 1e3);
    assert_eq!(rate_from_step(8192.0004_f64.recip()), 8192.0004);
}

#[test]
fn files_join_in_any_order_and_writing_is_reproducible() {
    let samples = noise(3);
    let first = hdf5(START, RATE_HZ, &samples[..5000]);
    assert_eq!(first, hdf5(START, RATE_HZ, &samples[..5000]));
    let second = hdf5("1126259641.413", RATE_HZ.next_up(), &samples[4096..]);
    let joined = with_recording(&[second, first], |r| all_samples(&r, 0));
    assert_eq!(joined.unwrap(), samples);
}

#[test]
fn pieces_that_do_not_fit_are_refused() {
    let samples = noise(1);
    let with_rate = |rate_hz| Series {
        rate_hz,
        ..series("I0", 1.0, &samples[1..])
    };
    for (second, cause) in [
        (
            series("I0", 0.5, &samples),
            "differs from it at 1126259640.913",
        ),
        (series("I0", 1.0001, &samples), "0.41 of a step"),
        (with_rate(8192.0), "8192 Hz here, but 4096 Hz"),
        (with_rate(f64::NAN), "outside the limits"),
    ] {
        let outcome = Recording::from_series(vec![series("I0", 0.0, &samples), second]);
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn channels_are_found_by_name_and_detector() {
    let names = ["H1:A", "H1:CAL_STRAIN", "L1", "V1:A", "V1:B", "X1:I0"];
    let mut recording =
        Recording::from_series(names.map(|n| series(n, 0.0, &[1.0])).into()).unwrap();
    assert_eq!(recording.detectors(), ["H1", "L1", "V1", "X1"]);
    assert_eq!(
        ["i0", "a", "v1:a"].map(|n| recording.find(n)),
        [Some(5), None, Some(3)]
    );
    assert_eq!(
        ["H1", "L1", "K1"].map(|d| recording.strain(d).ok()),
        [Some(1), Some(2), None]
    );
    assert!(
        recording
            .strain("V1")
            .unwrap_err()
            .to_string()
            .contains("--channel V1=NAME")
    );
    let mut options = ReadOptions::default();
    options.channels.insert("V1".into(), "B".into());
    recording.rename(&options).unwrap();
    assert_eq!(recording.strain("V1").unwrap(), 4);
}

#[test]
fn each_flaw_is_found_to_the_sample_whatever_span_is_asked_for() {
    let mut samples = noise(24);
    let at = |from_s: f64, to_s: f64| (from_s * RATE_HZ) as usize..(to_s * RATE_HZ) as usize;
    samples[at(0.0, 10.0)].fill(f64::NAN);
    samples[at(15.875, 16.125)].fill(0.0);
    samples[at(18.0, 19.0)].fill(50.0);
    samples[at(20.0, 20.5)].fill(f64::INFINITY);
    let recording = Recording::from_series(vec![series("I0", 0.0, &samples)]).unwrap();
    let expected = [
        (-1.0, 0.0, Flaw::Gap),
        (0.0, 10.0, Flaw::NotFinite),
        (15.875, 16.125, Flaw::Zero),
        (18.0, 19.0, Flaw::Constant),
        (20.0, 20.5, Flaw::NotFinite),
        (24.0, 30.0, Flaw::Gap),
    ];
    assert_eq!(flaws(&recording, -1.0, 30.0), expected);
    assert_eq!(
        flaws(&recording, 16.12, 17.0),
        [(16.12, 16.125, Flaw::Zero)]
    );
    assert_eq!(flaws(&recording, 90.0, 99.0), [(90.0, 99.0, Flaw::Gap)]);
    assert_eq!(flaws_of(&[0.0; 4096]), [(0.0, 1.0, Flaw::Zero)]);
}

#[test]
fn clipping_is_found_in_floats_and_counts() {
    let mut samples = noise(16);
    samples[4096..8192]
        .iter_mut()
        .for_each(|x| *x = (*x * 10.0).clamp(-8.0, 8.0));
    let counts = samples.iter().map(|x| (x * 30.0).round()).collect();
    for samples in [samples, counts] {
        let [(from_s, to_s, Flaw::Saturated)] = flaws_of(&samples)[..] else {
            panic!("{:?}", flaws_of(&samples));
        };
        assert!((from_s - 1.0).abs() < 0.01 && (to_s - 2.0).abs() < 0.01);
    }
}

#[test]
fn healthy_data_have_no_flaws() {
    let noise = noise(256);
    for rms in [0.4, 1.0, 3.0, 10.0, 100.0, 3000.0] {
        let counts: Vec<f64> = noise.iter().map(|x| (x * rms).round() + 7.0).collect();
        assert_eq!(flaws_of(&counts), [], "{rms} counts rms");
    }
    let singles: Vec<f64> = noise
        .iter()
        .map(|x| f64::from((x * 1e-21 - 1e-18) as f32))
        .collect();
    assert_eq!(flaws_of(&singles), []);
    let times = || (0..32_768).map(|i| f64::from(i) / RATE_HZ);
    for hz in [16.0, 64.0, 333.3, 1024.0] {
        let tone = |t: f64| (TAU * hz * t).sin();
        let counts: Vec<f64> = times().map(|t| (tone(t) * 100.45).round()).collect();
        assert_eq!(flaws_of(&counts), [], "{hz} Hz");
        let burst: Vec<f64> = times()
            .map(|t| tone(t) * (-(t - 4.0).powi(2) * 1e3).exp())
            .collect();
        assert!(
            flaws_of(&burst).iter().all(|flaw| flaw.2 == Flaw::Zero),
            "{hz} Hz"
        );
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn any_window_holds_what_the_pieces_cover_and_nan_elsewhere(
        pieces in prop::collection::vec((0..100_i64, 1..30_i64), 1..8),
        first in -20..130_i64,
    ) {
        let piece = |&(from, len): &(i64, i64)| {
            let samples: Vec<f64> = (from..from + len).map(|i| i as f64).collect();
            series("I0", from as f64 / RATE_HZ, &samples)
        };
        let recording = Recording::from_series(pieces.iter().map(piece).collect()).unwrap();
        let origin = pieces.iter().min().unwrap().0;
        let mut window = [0.0; 40];
        recording.read(0, first - origin, &mut window).unwrap();
        for (index, value) in (first..).zip(window) {
            let covered = pieces.iter().any(|&(from, len)| (from..from + len).contains(&index));
            prop_assert_eq!((!value.is_nan()).then_some(value), covered.then_some(index as f64));
        }
    }
}
