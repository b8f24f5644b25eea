//! The tiles' priors and gates against their definitions, and what becomes of known bursts.

use super::super::tiling::{CHANCES, Shape, Tiling, VARIANCES};
use super::*;

fn tiling(setup: &Setup) -> Tiling {
    Tiling::new(&setup.detector, &setup.prior, setup.whitener.band, BLOCK_S)
}

/// Each shape, with a tile of it that has the energy which `energy` gives.
fn tiles(tiling: &Tiling, energy: impl Fn(&Shape) -> f32) -> Vec<(Shape, Tile)> {
    let mut all = Vec::new();
    for (plane, own) in (0..).zip(&tiling.planes) {
        for (index, shape) in (0..).zip(&own.shapes) {
            let energy = energy(shape);
            all.push((
                *shape,
                Tile {
                    plane,
                    shape: index,
                    energy,
                    ..Tile::zeroed()
                },
            ));
        }
    }
    all
}

#[test]
fn the_tiles_of_one_second_have_the_chance_one_and_are_centred_on_their_times() {
    for setup in Setup::all() {
        let mut total = 0.0;
        for plane in &tiling(&setup).planes {
            for (index, shape) in plane.shapes.iter().enumerate() {
                let each = f64::from(shape.log_prior).exp() / plane.stride_s(index);
                total += each * plane.sheets.len() as f64;
                assert!(
                    shape.lead.is_multiple_of(shape.stride)
                        && shape.layers().end <= plane.layers.len()
                );
                assert!(
                    (2 * shape.lead).abs_diff(shape.length) <= 2 * shape.stride,
                    "{shape:?}"
                );
            }
        }
        assert!((total - 1.0).abs() < 1e-4, "{total}");
    }
}

#[test]
fn the_shortcuts_term_is_the_mean_bayes_factor_of_the_energy() {
    let mut setup = Setup::new("minigrail", [2720.0, 2848.0]);
    setup.prior.coherent = false;
    let tiling = tiling(&setup);
    for (shape, tile) in tiles(&tiling, |shape| 1.2 * shape.gate) {
        let [energy, pixels, independence] =
            [tile.energy, shape.pixels(), shape.independence].map(f64::from);
        let bayes = |(variance, chance): (f32, f32)| {
            let s = f64::from(variance * shape.variance);
            let log_bayes = independence * (energy * s / (1.0 + s) - 5.0 * pixels * s.ln_1p());
            f64::from(chance) * log_bayes.exp()
        };
        let mean: f64 = VARIANCES.into_iter().zip(CHANCES).map(bayes).sum();
        let (found, truth) = (
            tiling.log_term_of_energy(&tile),
            mean.ln() as f32 + shape.log_prior,
        );
        assert!((found - truth).abs() < 1e-3, "{shape:?}: {found} {truth}");
    }
}

#[test]
fn a_tile_at_its_gate_just_reaches_the_floor() {
    let mut setup = Setup::new("minigrail", [2720.0, 2848.0]);
    for coherent in [true, false] {
        setup.prior.coherent = coherent;
        let tiling = tiling(&setup);
        assert_eq!(tiling.term_floor, -6.0);
        for (shape, tile) in tiles(&tiling, |shape| shape.gate) {
            // The gate takes the best variance, and the term has only three to choose from.
            let above = tiling.log_term_of_energy(&tile) - tiling.term_floor;
            assert!((-3.0..0.4).contains(&above), "{shape:?}: {above}");
        }
    }
}

#[test]
fn the_ringing_of_a_very_loud_burst_is_no_candidate() {
    for (setup, seed) in Setup::all()[..2]
        .iter()
        .flat_map(|setup| [(setup, 1), (setup, 2)])
    {
        let (engine, block) = (setup.engine(), setup.block([900.0, 16.0], seed));
        let mut found = candidates(&engine, &block, &Slides::zero_lag(&block), &Silent).unwrap();
        found.retain(|candidate| candidate.is_certain);
        let times_s: Vec<f64> = found.iter().map(|own| own.mean_time_s.round()).collect();
        assert_eq!(times_s, [10.0, 20.0]);
        // Only one site has a tensor in each pixel.
        assert_eq!(
            found[0].mode_pixels.is_empty(),
            setup.whitener.members.len() > 1
        );
    }
}

#[test]
fn each_loud_burst_is_one_candidate_with_its_time_band_and_energy() {
    for setup in &Setup::all()[..2] {
        let (engine, block) = (setup.engine(), setup.block([60.0, 30.0], 3));
        let mut found = candidates(&engine, &block, &Slides::zero_lag(&block), &Silent).unwrap();
        found.retain(|candidate| candidate.is_certain);
        assert_eq!(found.len(), 2);
        let frequency_hz = setup.whitener.band.high_hz - 30.0;
        for (candidate, (time_s, snr, width_s)) in
            found.iter().zip([(10.0, 60.0, 0.02), (20.0, 30.0, 0.15)])
        {
            assert!(candidate.overlaps([time_s; 2], [frequency_hz; 2]));
            assert!((candidate.mean_time_s - time_s).abs() < width_s + 0.03);
            assert!(
                (0.3..3.0).contains(&(candidate.duration_s / width_s)),
                "{}",
                candidate.duration_s
            );
            let share = candidate.energy / (snr * snr);
            assert!((0.5..1.3).contains(&share), "{share}");
            assert!(
                candidate.peak_pixel > 0.05 * candidate.energy
                    && candidate.peak_pixel < 1.1 * snr * snr
            );
            // Each unit of SNR² gives at most half a unit of log evidence.
            let gain = candidate.log_evidence.unwrap() / (snr * snr);
            assert!((0.2..0.55).contains(&gain), "{gain}");
            for Start { seed, times_s } in &candidate.starts {
                let reach_s = seed.length_s.map_or(0.0, |length_s| 0.8 * length_s);
                assert!(times_s[0] < seed.time_s - reach_s && seed.time_s + reach_s < times_s[1]);
            }
        }
    }
}
