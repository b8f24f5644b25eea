mod files;
mod injections;
mod recordings;

use std::f64::consts::TAU;
use std::path::Path;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;
use realfft::RealFftPlanner;

use super::*;
use crate::detector::Sphere;
use crate::{Detector, GpsTime, Result};

const START: GpsTime = GpsTime::from_seconds(900_000_000);

fn table(text: &str) -> Result<Vec<Injection>> {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("table.csv");
    std::fs::write(&path, text).unwrap();
    Injection::read_table(&path)
}

fn reference_table() -> Vec<Injection> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    Injection::read_table(&root.join("tests/data/recording-contents.csv")).unwrap()
}

/// 1 in the middle half of `length` samples, and falling smoothly to 1e-12 at both ends.
fn flat_top(n: usize, length: usize) -> f64 {
    let from_end = n.min(length - n) as f64 / length as f64;
    0.5 * libm::erfc((0.125 - from_end) * 40.0)
}

/// The continuous Fourier transform of each of `series` under `window`, as a vector for each bin.
fn spectra(series: &[&[f64]], rate_hz: f64, window: fn(usize, usize) -> f64) -> Vec<DVector<C64>> {
    let length = series[0].len();
    let fft = RealFftPlanner::new().plan_fft_forward(length);
    let window: Vec<f64> = (0..length).map(|n| window(n, length) / rate_hz).collect();
    let transform = |samples: &&[f64]| {
        let mut windowed: Vec<f64> = samples.iter().zip(&window).map(|(x, w)| x * w).collect();
        let mut spectrum = fft.make_output_vec();
        fft.process(&mut windowed, &mut spectrum).unwrap();
        spectrum
    };
    let rows: Vec<Vec<C64>> = series.iter().map(transform).collect();
    let bin = |bin: usize| DVector::from_fn(rows.len(), |row, _| rows[row][bin]);
    (0..=length / 2).map(bin).collect()
}

/// The burst's spectrum in every strain channel, from 0 Hz on, as a vector for each bin.
fn expected(
    burst: &Burst,
    detector: &Detector,
    origin: GpsTime,
    step_hz: f64,
    bins: usize,
) -> Vec<DVector<C64>> {
    let channels = detector.members().iter().map(|m| m.strain_channels()).sum();
    let mut rows = vec![vec![C64::ZERO; bins]; channels];
    burst.add_spectrum(detector, origin, 0.0, step_hz, &mut rows);
    (0..bins)
        .map(|bin| DVector::from_fn(channels, |row, _| rows[row][bin]))
        .collect()
}

/// From the currents to white channels of unit density, and from the mode channels to the same.
fn whiteners(sphere: &Sphere, f_hz: f64) -> [DMatrix<C64>; 2] {
    let channels = sphere.all_mode_channels(f_hz);
    let whiten = channels
        .noise
        .cholesky()
        .unwrap()
        .l()
        .lu()
        .try_inverse()
        .unwrap();
    [&whiten * channels.unmix, whiten]
}
