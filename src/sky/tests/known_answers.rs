use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector, Matrix2};
use num_complex::{Complex32 as C32, Complex64 as C64};

use crate::bench::problem::Sky;
use crate::sky::{Backend, Layer, SkyGrid, SkyResponse, healpix, reference};

fn narrow(value: C64) -> C32 {
    C32::new(value.re as f32, value.im as f32)
}

/// W F, scaled to order one.
fn signals(response: &SkyResponse, layer: &Layer, direction: usize) -> DMatrix<C64> {
    let channels = response.channels();
    let whitener = DMatrix::from_row_slice(channels, channels, &layer.whitener);
    let patterns =
        DMatrix::from_row_slice(channels, 2, response.patterns(direction).as_flattened());
    (whitener * patterns.map(C64::from)).normalize()
}

#[test]
fn a_hemisphere_has_one_of_each_antipodal_pair() {
    for depth in 0..4 {
        let grid = SkyGrid::hemisphere(1 << depth).unwrap();
        let mut covered: Vec<u64> = (0..grid.len())
            .flat_map(|index| {
                let vector = grid.direction(index).unit_vector();
                [vector, -vector].map(|v| healpix::index(depth, crate::Direction::of(v)))
            })
            .collect();
        covered.sort_unstable();
        assert!(covered.into_iter().eq(0..12 << (2 * depth)));
    }
}

#[test]
fn pixel_centres_match_healpy() {
    // healpy.pix2ang(32, 5000, nest=True)
    let centre = SkyGrid::full(32).unwrap().direction(5000);
    assert!(
        (centre.theta - 1.339574847337548).abs() < 1e-12
            && (centre.phi - 6.037748381117884).abs() < 1e-12
    );
}

#[test]
fn bad_settings_are_refused() {
    for nside in [0, 3, 48, 1024] {
        let message = SkyGrid::full(nside).unwrap_err().to_string();
        assert!(message.contains("power of two from 1 to 512"), "{message}");
    }
    assert_eq!("gpu".parse::<Backend>().unwrap(), Backend::Gpu);
    assert!(
        "tpu"
            .parse::<Backend>()
            .unwrap_err()
            .to_string()
            .contains("auto, gpu or cpu")
    );
}

#[test]
fn a_wave_keeps_all_its_energy_in_its_own_direction() {
    let sky = Sky::new("minigrail", 8).unwrap();
    let mut layer = sky.layer(2825.0, 1.0, 0, 0);
    let strain = DVector::from_vec(vec![C64::new(3.0, 1.0), C64::new(-2.0, 4.0)]);
    let pixel = signals(&sky.response, &layer, 217) * strain;
    layer.pixels = pixel.iter().copied().map(narrow).collect();
    let peak = reference::scan(&sky.response, &[layer])[0];
    assert_eq!(peak.direction, 217);
    assert!((f64::from(peak.likelihood) / pixel.norm_squared() - 1.0).abs() < 1e-6);
}

/// Isotropy gives each of five modes an equal share of a rank-2 projector.
#[test]
fn white_modes_average_two_fifths_over_the_sky() {
    let sky = Sky::new("minigrail", 16).unwrap();
    let mut layer = sky.layer(2825.0, 1.0, 1, 5);
    layer.whitener = DMatrix::identity(5, 5).as_slice().to_vec();
    let energy: f32 = layer.pixels.iter().map(C32::norm_sqr).sum();
    let directions = sky.response.grid().len();
    let total: f64 = (0..directions)
        .map(|n| reference::likelihood(&sky.response, &layer, 0, n))
        .sum();
    assert!((total / directions as f64 / f64::from(energy) - 0.4).abs() < 1e-3);
}

/// The taps hold a pure tone, so the data at any delay are known exactly.
#[test]
fn a_delayed_tone_gives_the_regulated_formula() {
    let sky = Sky::new("H1,L1,V1", 2).unwrap();
    let (response, mut layer) = (&sky.response, sky.layer(310.0, 4e-3, 0, 0));
    let amplitudes = [C64::new(1.0, 2.0), C64::new(-0.5, 1.0), C64::new(2.0, 0.3)];
    let tone = |site: usize, time_s: f64| amplitudes[site] * C64::cis(TAU * 310.0 * time_s);
    for (site, &reach) in layer.reach.iter().enumerate() {
        let taps = -(reach as i32)..=reach as i32;
        layer
            .pixels
            .extend(taps.map(|tap| narrow(tone(site, f64::from(tap) * 4e-3))));
    }
    for direction in 0..response.grid().len() {
        let data = DVector::from_fn(3, |site, _| tone(site, response.delays_s(direction)[site]));
        let signals = signals(response, &layer, direction);
        let (a, normal) = (signals.ad_mul(&data), signals.ad_mul(&signals));
        let ridge = Matrix2::identity() * normal.trace() * C64::from(response.regulator());
        let inverse = (normal + ridge).try_inverse().unwrap();
        let expected = (1.0 + response.regulator()) * a.dotc(&(inverse * &a)).re;
        let found = reference::likelihood(response, &layer, 0, direction);
        assert!(
            (found - expected).abs() < 1e-5,
            "{found} against {expected}"
        );
    }
}

#[test]
fn the_nearest_tap_is_taken_within_the_reach() {
    let mut layer = Sky::new("H1,L1", 1).unwrap().layer(100.0, 1e-3, 0, 0);
    layer.reach[1] = 3;
    let taps = [-9e-3, -1.6e-3, 0.4e-3, 2.4e-3, 9e-3].map(|delay_s| layer.tap(1, delay_s));
    assert_eq!(taps, [-3, -2, 0, 2, 3]);
}
