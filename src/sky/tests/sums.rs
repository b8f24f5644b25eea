use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64 as C64;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::backends::backends;
use crate::Silent;
use crate::bench::problem::Sky;
use crate::sky::{SumLayer, SumTable, Sums};

const CASES: [(&str, f64); 3] = [("minigrail", 2800.0), ("H1,L1", 100.0), ("H1,L1,V1", 100.0)];
const LAYERS: usize = 6;

fn layers(sky: &Sky, first_hz: f64) -> Vec<SumLayer> {
    let layer = |index: usize| {
        let frequency_hz = first_hz + 16.0 * index as f64;
        SumLayer {
            frequency_hz,
            whitener: sky.layer(frequency_hz, 1.0, 0, 0).whitener,
        }
    };
    (0..LAYERS).map(layer).collect()
}

/// W F with the phases of the delays, scaled to order one.
fn signals(sky: &Sky, layer: &SumLayer, direction: usize) -> DMatrix<C64> {
    let (response, channels) = (&sky.response, sky.response.channels());
    let delayed = DMatrix::from_fn(channels, 2, |channel, polarisation| {
        let site = response
            .sites()
            .iter()
            .position(|site| site.contains(&channel))
            .unwrap();
        let turns = layer.frequency_hz * response.delays_s(direction)[site];
        C64::from_polar(
            response.patterns(direction)[channel][polarisation],
            -TAU * turns,
        )
    });
    (DMatrix::from_row_slice(channels, channels, &layer.whitener) * delayed).normalize()
}

#[test]
fn the_table_is_the_matrix_formula() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for (detector, first_hz) in CASES {
        let sky = Sky::new(detector, 2).unwrap();
        let (layers, channels) = (layers(&sky, first_hz), sky.response.channels());
        let (table, mut sums) = (SumTable::new(&sky.response, &layers), Sums::default());
        let mut draw = |_, _| C64::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0));
        let pixels: Vec<_> = (0..LAYERS)
            .map(|_| DVector::from_fn(channels, &mut draw))
            .collect();
        sums.push(&table, 1..5, |layer, row, column| {
            pixels[layer][row] * pixels[layer][column].conj()
        });
        for direction in 0..sky.response.grid().len() {
            let term = |layer: usize| {
                let a = signals(&sky, &layers[layer], direction);
                let normal = a.ad_mul(&a) + DMatrix::identity(2, 2).scale(sky.response.regulator());
                let weights = (&a * normal.try_inverse().unwrap() * a.adjoint()).normalize();
                pixels[layer].dotc(&(weights * &pixels[layer])).re
            };
            let expected: f64 = (1..5).map(term).sum();
            assert!(
                (table.sum(&sums, 0, direction) / expected - 1.0).abs() < 1e-5,
                "{detector}"
            );
        }
    }
}

#[test]
fn every_backend_finds_the_best_direction_of_every_patch() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for (detector, first_hz) in CASES {
        // A sphere's 96 directions leave a tile half empty.
        let sky = Sky::new(detector, 4).unwrap();
        let (table, mut sums) = (
            SumTable::new(&sky.response, &layers(&sky, first_hz)),
            Sums::default(),
        );
        for patch in 0..300 {
            let values: Vec<f64> = (0..400).map(|_| rng.random_range(-9.0..9.0)).collect();
            let entry = |layer: usize, row: usize, column: usize| {
                let place = 2 * (25 * layer + 5 * row + column);
                C64::new(values[place], values[place + 1])
            };
            sums.push(&table, patch % 3..3 + patch % 4, entry);
        }
        for scanner in backends(&sky.response) {
            let mut peaks = scanner.sum(&table, &sums, &Silent).unwrap();
            let error = table.worst_error(&sums, &peaks);
            assert!(
                error < 1e-4,
                "{detector}, {}: {error:e}",
                scanner.report().adapter
            );
            peaks.iter_mut().for_each(|peak| peak.direction ^= 1);
            assert!(table.worst_error(&sums, &peaks) > 1e-2);
        }
    }
}
