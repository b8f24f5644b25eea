//! The weights of whole tilted blocks, against rates that are known exactly.

use super::*;
use crate::compute::tests::{BLOCK_S, START, Setup};
use crate::simulate::stream_rng;
use crate::statistics::chi_squared_log_tail;

/// A packet's whitened energy in one member is χ², with two degrees of freedom for each channel. So
/// the packets of a plane that exceed some energy come at a known rate. Each has all its own share.
fn assert_rate_of_loud_packets(setup: &mut Setup, serves_shortcut: bool, gain: f64, least: f64) {
    (setup.prior.resolutions_hz, setup.prior.boxes) = (vec![8.0], Vec::new());
    let tilting = Tilting::new(
        setup.engine(),
        &setup.prior,
        BLOCK_S,
        serves_shortcut,
        1e-9,
        0.5,
    );
    let (tiling, whitener) = (&tilting.engine.cpu.tiling, &setup.whitener);
    // An estimate that is too low by this gain.
    let colouring = match gain {
        1.0 => Colouring::of_model(whitener),
        _ => {
            let noise = |member: usize, f_hz| {
                setup.detector.members()[member]
                    .strain_noise(f_hz)
                    .unscale(gain)
            };
            let model = crate::condition::NoiseModel::new(
                whitener.band,
                &setup.detector.member_channels(),
                true,
                noise,
            );
            Colouring::of_strain(&setup.detector, whitener.band).whitened(&model.whitener())
        }
    };
    let (plane, blocks) = (&tiling.planes[0], 500);
    let estimate = |seed: u64| -> f64 {
        let (spectra, Tilted { draws, .. }) = (tilting.draw(
            whitener,
            &colouring,
            START,
            BLOCK_S,
            &mut stream_rng(seed, []),
        ))
        .unwrap();
        let block = spectra.into_block(Span::new(START, START + BLOCK_S));
        let slides = Slides::zero_lag(&block);
        let task = tilting
            .engine
            .tasks(&[Job::new(&block, &slides)])
            .unwrap()
            .remove(0);
        let tile = |&Draw {
                        tile: [_, _, shape, column],
                        ..
                    }: &Draw| Tile {
            shape,
            column,
            ..bytemuck::Zeroable::zeroed()
        };
        let posteriors =
            (tilting.engine.cpu).posteriors(&task, &draws.iter().map(tile).collect::<Vec<_>>());
        let is_loud = |posterior: &Posterior| f64::from(posterior.energies[0][0]) > least;
        // The fades make the first and last layers' noise less.
        let is_inside = |draw: &Draw| (3..plane.layers.len() as u32 - 3).contains(&draw.tile[2]);
        let each = draws
            .iter()
            .zip(&posteriors)
            .filter(|(draw, posterior)| is_inside(draw) && is_loud(posterior));
        each.map(|(draw, _)| draw.rate_hz / blocks as f64).sum()
    };
    let each: Vec<f64> = (0..blocks).map(estimate).collect();
    let (found, error) = (
        each.iter().sum::<f64>(),
        each.iter().map(|x| x * x).sum::<f64>().sqrt(),
    );
    let tail = chi_squared_log_tail(2.0 * least / gain, 2.0 * tiling.members[0].len() as f64).exp();
    let truth = tail * (plane.layers.len() - 6) as f64 / plane.bank.step_s();
    assert!(
        error < 0.2 * truth && (found - truth).abs() < 3.0 * error,
        "{found:e} ± {error:e}, {truth:e}"
    );
}

#[test]
fn weighted_packets_come_at_the_rate_of_their_chi_squared() {
    // These are once in a month, and once in a century.
    let mut sphere = Setup::new("minigrail", [2784.0, 2848.0]);
    assert_rate_of_loud_packets(&mut sphere, true, 1.0, 31.5);
    assert_rate_of_loud_packets(&mut sphere, true, 1.2, 47.0);
    assert_rate_of_loud_packets(&mut Setup::new("H1", [64.0, 128.0]), false, 1.0, 27.5);
}

/// If the rows were not the engine's own, the weights would be right but would scatter widely.
#[test]
fn the_rows_of_every_kind_of_tile_have_the_exponent_of_its_term() {
    for setup in Setup::all() {
        let (engine, block) = (setup.engine(), setup.block([30.0, 30.0], 1));
        let (slides, tiling) = (Slides::zero_lag(&block), &engine.cpu.tiling);
        let task = engine
            .tasks(&[Job::new(&block, &slides)])
            .unwrap()
            .remove(0);
        let terms = engine.cpu.terms(&task, &crate::Silent).unwrap();
        let colouring = Colouring::of_model(&setup.whitener);
        for number in 0..4 {
            let own = terms.iter().filter(|term| term.tile.plane == number);
            let tile = own
                .max_by(|a, b| a.log_evidence.total_cmp(&b.log_evidence))
                .unwrap()
                .tile;
            let shape = &tiling.planes[number as usize].shapes[tile.shape as usize];
            let waves = engine.cpu.posteriors(&task, &[tile]).remove(0).waves;
            let energy = |entry: usize| {
                let rows = Rows::of(&engine, &task, tile, &Target::Wave(entry), &colouring);
                let (mut energy, first) = ([0.0], (tile.column - shape.lead) as usize);
                rows[0].add_energies(&[first], block.spectra.streams(), &mut energy);
                energy[0] * f64::from(shape.independence)
            };
            let energies: Vec<f64> = (0..waves.len()).step_by(7).map(energy).collect();
            let waves: Vec<f64> = waves.into_iter().step_by(7).collect();
            let centred = |values: &[f64]| {
                let vector = nalgebra::DVector::from_column_slice(values);
                vector.add_scalar(-vector.mean()).normalize()
            };
            let correlation = centred(&energies).dot(&centred(&waves));
            // The rows have the prior's least variance alone, and so less of a weak polarisation.
            assert!(
                correlation > 0.8,
                "{} {number}: {correlation}",
                setup.detector.name()
            );
        }
    }
}
