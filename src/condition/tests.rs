//! Each step of the conditioning, on known answers.

use std::f64::consts::{PI, TAU};

use nalgebra::DMatrix;
use num_complex::Complex64 as C64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::held::Held;
use super::kaiser::Kaiser;
use super::trend::{Expectation, Trend};
use super::*;
use crate::{Detector, GpsTime, Recording, Series, Span};

const START: GpsTime = GpsTime::from_seconds(1_000_000_000);

fn gaussian(seed: u64) -> impl FnMut() -> f64 {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    move || rng.sample(StandardNormal)
}

/// Two interferometers that both record `sample(index)`, in `band`.
fn baseband(band: Band, rate_hz: f64, seconds: f64, sample: impl FnMut(usize) -> f64) -> Baseband {
    let samples: Vec<f64> = (0..(seconds * rate_hz) as usize).map(sample).collect();
    let series = ["H1", "L1"].map(|name| Series {
        name: name.to_owned(),
        start: START,
        rate_hz,
        samples: samples.clone(),
    });
    let recording = Recording::from_series(series.into()).unwrap();
    let readout = Readout::new(&Detector::load("H1,L1").unwrap(), &recording).unwrap();
    let converter = Downconverter::new(band, &recording, &readout, &readout.all_live().unwrap());
    (converter.convert(&recording, recording.channels()[0].span)).unwrap()
}

/// White noise of two-sided `density` in both.
fn flat_model(band: Band, density: f64) -> NoiseModel {
    NoiseModel::new(band, &[1, 1], true, |_, _| {
        DMatrix::from_element(1, 1, density.into())
    })
}

#[test]
fn kaisers_window_has_the_tabulated_value() {
    // A range of e¹⁰ gives β = 10, and I₀(10) = 2815.716628466254.
    let window = Kaiser::for_range(10.0_f64.exp(), 1.0).samples(8);
    assert!((window[0] * 2815.716628466254 - 1.0).abs() < 1e-12);
    assert_eq!((window[4], window[1]), (1.0, window[7]));
}

#[test]
fn a_tone_keeps_its_amplitude_and_phase_through_every_seam() {
    for rate_hz in [1024.0, 1000.3, 4096.0] {
        let band = Band::new([32.0, 500.0]).unwrap();
        // Cycles in a sample, with so few digits that their multiples are exact.
        let step = |f_hz: f64| f64::from((f_hz / rate_hz) as f32);
        let tone = |f_hz: f64, index: usize| (TAU * (step(f_hz) * index as f64).fract()).cos();
        // The second tone is below the band, and 200 dB louder.
        let data = baseband(band, rate_hz, 30.0, |i| {
            tone(100.3, i) + 1e10 * tone(9.1, i)
        });
        for (index, value) in data.members[0][0].iter().enumerate() {
            let time_s = data.start - START + index as f64 / band.rate_hz;
            let expected = 0.5 * C64::cis(TAU * (step(100.3) * rate_hz - band.base_hz) * time_s);
            let error = (value - expected).norm();
            let inside = (1.2..28.8).contains(&time_s);
            assert!(
                !inside || error < 1e-4,
                "{error} at {time_s} s, {rate_hz} Hz"
            );
        }
    }
}

#[test]
fn a_whitened_wave_has_its_snr_squared_as_its_energy() {
    let (band, density) = (Band::new([32.0, 480.0]).unwrap(), 1e-46);
    // It lies on a seam of both filters, and in the middle of a block.
    let data = baseband(band, 1024.0, 24.0, |index| {
        let t = index as f64 / 1024.0 - 9.0;
        1e-21 * (-0.5 * (t / 0.02).powi(2)).exp() * (TAU * 200.0 * t).cos()
    });
    let snr_squared = 1e-42 * 0.5 * 0.02 * PI.sqrt() / density;
    let filter = flat_model(band, density).filter();
    let whitened = Whitened::new(&data, &filter, 1e3, false).unwrap();
    let block = whitened.block(data.span, 32.0);
    for stream in [&block.series()[0], &block.spectra.streams[1]] {
        let energy: f64 = stream.iter().map(C64::norm_sqr).sum();
        assert!((energy / snr_squared - 1.0).abs() < 1e-9, "{energy}");
    }
    assert_eq!(block.live, [Span::new(START + 0.375, START + 23.625)]);
}

#[test]
fn the_estimate_of_a_known_spectrum_has_little_bias_and_scatter() {
    let (band, rate_hz) = (Band::new([32.0, 480.0]).unwrap(), 1024.0);
    let (mut noise, mut last) = (gaussian(1), 0.0);
    let data = baseband(band, rate_hz, 256.0, |index| {
        last = 0.9 * last + noise();
        last + 1e4 * (TAU * 300.1 * index as f64 / rate_hz).sin()
    });
    // The spectrum of that first-order autoregression.
    let density = |f_hz: f64| {
        (1.0 - 0.9 * C64::cis(TAU * f_hz / rate_hz))
            .norm_sqr()
            .recip()
            / rate_hz
    };
    let (filter, seconds) = estimate_noise(&flat_model(band, 1e-4), &[data]).unwrap();
    assert_eq!(seconds, 256.0);
    let whitener = &filter.whitener;
    let variance = |node: usize| whitener.weight(node)[0].re * density(band.node_hz(node));
    let plain = |&node: &usize| {
        let f_hz = band.node_hz(node);
        (38.0..474.0).contains(&f_hz) && (f_hz - 300.1).abs() > 3.0
    };
    let errors: Vec<f64> = (0..band.nodes())
        .filter(plain)
        .map(|n| variance(n) - 1.0)
        .collect();
    let bias = errors.iter().sum::<f64>() / errors.len() as f64;
    let scatter = (errors.iter().map(|e| e * e).sum::<f64>() / errors.len() as f64).sqrt();
    // 110 000 samples in all, and 1200 in each smoothed value.
    assert!(bias.abs() < 0.012 && scatter < 0.04, "{bias} {scatter}");
    for node in 0..band.nodes() {
        let (announced, real) = (whitener.variance(0, node), variance(node));
        assert!(
            (real - announced).abs() < 0.15,
            "{announced} {real} at {node}"
        );
    }
    assert!(whitener.variance(0, (4.0 * (300.0 - 32.0)) as usize) < 1e-6);
}

#[test]
fn only_what_is_far_below_the_model_is_empty() {
    let model = vec![1.0; 2000];
    let held = |spectrum: &dyn Fn(usize) -> f64| {
        let held = Held::new(&(0..2000).map(spectrum).collect::<Vec<_>>(), &model, true);
        let runs = robust::runs(2000, |node| held.nodes[node]).into_iter();
        runs.map(|run| (run.start, run.end)).collect::<Vec<_>>()
    };
    // A wall of noise, as old interferometers have, hides nothing.
    assert_eq!(held(&|n| if n < 200 { 1e8 } else { 1.0 }), [(0, 2000)]);
    let filtered = |node: usize| match node {
        1700..1710 => 1.0,
        500..600 | 1500.. => 1e-6,
        _ => 1.0,
    };
    for unit in [1e-20, 1.0, 1e40] {
        assert_eq!(held(&|node| unit * filtered(node)), [(0, 500), (600, 1500)]);
    }
}

#[test]
fn a_trend_follows_steps_and_slopes_but_not_bursts() {
    let expected = Expectation {
        error: 0.03,
        unity: true,
        shortest_s: 2,
    };
    let follow = |level: &dyn Fn(f64) -> f64| {
        let mut noise = gaussian(2);
        let log = |second: usize| Some(level(second as f64).ln() + expected.error * noise());
        Trend::of(&(0..120).map(log).collect::<Vec<_>>(), expected)
    };
    let burst = |t: f64| 1.0 + 100.0 * (-((t - 30.0) / 1.5).powi(2)).exp();
    assert!(follow(&burst).logs.iter().all(|&log| log == 0.0));

    // The step comes only four seconds before the end.
    let level = |t: f64| (0.005 * t).exp() * if t < 116.0 { 1.0 } else { 4.0 };
    let trend = follow(&|t| level(t) * burst(t));
    assert_eq!((trend.jumps.len(), &trend.jumps[0]), (1, &(115..117)));
    for second in (0..115).chain(117..120) {
        let error = trend.logs[second] - level(second as f64).ln();
        assert!(error.abs() < 2.0 * expected.error, "{error} at {second}");
    }
}
