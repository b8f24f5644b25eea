//! Importance sampling of rare false alarms: Gaussian noise, tilted so that one tile is loud.
//!
//! Let Q be the exponent of a tile's Bayes factor: its likelihood from one direction, or the shortcut's
//! energy. Noise of the density p·exp(λQ), normalised, is drawn exactly (Siegmund,
//! doi:10.1214/aos/1176343541), and its ratio Λ to plain noise is known. For any statistic T,
//!
//! ```text
//! rate(T > t) = mean over the draws of  [T > t] · π / (ρ Λ)
//! ```
//!
//! where ρ is the chance of the draw's tile and direction among those of one second, and π their
//! share in the evidence of the event's candidate. Each event's shares add up to one, so this has no
//! bias whatever the gates and the thinning leave out (Veach and Guibas, doi:10.1145/218380.218498).
//! Its variance is small as far as the evidence is the true Bayes factor: the weight is then 1/B.

mod colouring;
mod gram;
mod rows;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use num_complex::Complex64 as C64;
use rand::distr::weighted::WeightedIndex;
use rand::{Rng, RngExt};

use super::cpu::Posterior;
use super::placed::Placed;
use super::tiling::Tiling;
use super::{Engine, Job, Prior, Slides, Term, Tile};
use crate::condition::{Block, Spectra, Whitener};
use crate::simulate::normal;
use crate::sky::LANES;
use crate::statistics::log_sum_exp;
use crate::{GpsTime, Result, Span};
pub(crate) use colouring::Colouring;
use gram::Tilts;
use rows::Rows;

/// By how much a log evidence lies below −ln of its false-alarm rate in Hz, less what the mean over
/// the sky costs. It only centres the tilts, which are several units wide.
const LEVEL_OFFSET: f64 = 0.5;
/// The tilts aim between this rate and a little beyond the lowest.
const HIGHEST_RATE_HZ: f64 = 1e-2;
/// The lattices of all tiles repeat after this.
const PERIOD_S: f64 = 0.5;

/// What a tile's data are tilted towards.
enum Target {
    /// A wave from this entry of the plane's grid.
    Wave(usize),
    /// Energy in every channel, with each member's pixel delayed by so many columns.
    Energy(Vec<isize>),
}

/// One tile of a block that was tilted.
pub(crate) struct Draw {
    pub(crate) tile: [u32; 4],
    /// What the block's estimate of a rate gains from an event that has all its evidence from it.
    pub(crate) rate_hz: f64,
    /// The time that belongs to it, from the block's start.
    pub(crate) times_s: [f64; 2],
}

/// What was done to a block.
pub(crate) struct Tilted {
    pub(crate) draws: Vec<Draw>,
    /// The noise before that.
    plain: Block,
}

impl Tilted {
    /// `block` as it would be with only this `draw`. A fit could take several for one long burst.
    pub(crate) fn alone(&self, block: &Block, draw: &Draw) -> Block {
        let Spectra {
            whitener,
            start,
            duration_s,
            ..
        } = &block.spectra;
        let [first, end] = draw.times_s.map(|time_s| whitener.band.samples(time_s));
        let mut series = self.plain.series().to_vec();
        for (own, tilted) in series.iter_mut().zip(block.series()) {
            own[first..end].copy_from_slice(&tilted[first..end]);
        }
        let spectra = Spectra::of_series(whitener.clone(), *start, *duration_s, &series);
        Block {
            series: series.into(),
            ..spectra.into_block(block.core)
        }
    }
}

/// Draws tilted blocks for one detector and band.
pub(crate) struct Tilting {
    /// That of the full sky, on the CPU.
    engine: Engine,
    /// The shortcut's, if its false alarms are wanted too.
    energy: Option<Tiling>,
    /// Every plane and shape, and its chance to be drawn, in all its sheets.
    shapes: Vec<(usize, usize, f64)>,
    choice: WeightedIndex<f64>,
    lowest_rate_hz: f64,
    /// The quiet time that keeps two draws out of each other's evidence.
    gap_s: f64,
}

impl Tilting {
    /// `engine` has been made with `prior`, for blocks of `block_s`.
    pub(crate) fn new(
        engine: Engine,
        prior: &Prior,
        block_s: f64,
        serves_shortcut: bool,
        lowest_rate_hz: f64,
        gap_s: f64,
    ) -> Self {
        let (tiling, mut shapes) = (&engine.cpu.tiling, Vec::new());
        for (number, plane) in tiling.planes.iter().enumerate() {
            for (index, shape) in plane.shapes.iter().enumerate() {
                let per_second = plane.sheets.len() as f64 / plane.stride_s(index);
                // A small box's term is too high for a burst that does not fill it, so that its
                // weights scatter most. Drawing it more often makes them smaller.
                let favour = match plane.packets_hz {
                    Some(_) => 1.0,
                    None => (2.0 + 64.0 / f64::from(shape.pixels())).min(14.0),
                };
                shapes.push((
                    number,
                    index,
                    f64::from(shape.log_prior).exp() * per_second * favour,
                ));
            }
        }
        let total: f64 = shapes.iter().map(|shape| shape.2).sum();
        shapes.iter_mut().for_each(|shape| shape.2 /= total);
        let shortcut = Prior {
            coherent: false,
            ..prior.clone()
        };
        Self {
            energy: (serves_shortcut || !prior.coherent)
                .then(|| Tiling::new(&engine.detector, &shortcut, tiling.band, block_s)),
            choice: WeightedIndex::new(shapes.iter().map(|shape| shape.2))
                .expect("every tiling has packets"),
            shapes,
            engine,
            lowest_rate_hz,
            gap_s,
        }
    }

    /// A block of noise in which several tiles of one shape are tilted.
    pub(crate) fn draw(
        &self,
        whitener: &Arc<Whitener>,
        colouring: &Colouring,
        start: GpsTime,
        block_s: f64,
        rng: &mut impl Rng,
    ) -> Result<(Spectra, Tilted)> {
        let tiling = &self.engine.cpu.tiling;
        let (number, index, share) = self.shapes[rng.sample(&self.choice)];
        let plane = &tiling.planes[number];
        let tile = Tile {
            plane: number as u32,
            sheet: rng.random_range(0..plane.sheets.len() as u32),
            shape: index as u32,
            column: 0,
            slide: 0,
            energy: 0.0,
            block: 0,
        };
        let log_density = (share * plane.stride_s(index) / plane.sheets.len() as f64).ln();
        let (tiles, reach_s) = self.places(tile, block_s, rng);

        // The witnesses keep this noise.
        let core = Span::new(start, start + block_s).widened(-Block::PADDING_S);
        let mut block = Spectra::noise(whitener.clone(), start, block_s, rng).into_block(core);
        let slides = Slides::zero_lag(&block);
        let task = self.engine.tasks(&[Job::new(&block, &slides)])?.remove(0);
        let (target, log_chance) = self.target(&task.sky.grids[number], number, rng);
        let groups = Rows::of(&self.engine, &task, tile, &target, colouring);

        let levels = [0.25, 0.75, 1.1].map(|depth| {
            let log_rate = (1.0 - depth) * HIGHEST_RATE_HZ.ln() + depth * self.lowest_rate_hz.ln();
            -f64::from(plane.shapes[index].log_prior) - log_rate - LEVEL_OFFSET
        });
        let tilts = Tilts::new(groups.iter().map(Rows::gram).collect(), levels, rng);
        let bins = whitener.band.bins(block_s).len();
        let mut white: Vec<Vec<C64>> = (0..tiling.channels())
            .map(|_| normal::complex(rng, bins))
            .collect();
        let mut plain = block.clone();
        plain
            .spectra
            .replace_channels(colouring.apply(&white, block_s));
        let firsts = tiles
            .iter()
            .map(|tile| (tile.column - plane.shapes[index].lead) as usize);
        let firsts: Vec<usize> = firsts.collect();
        for (group, rows) in groups.iter().enumerate() {
            let amplitudes: Vec<_> = firsts
                .iter()
                .map(|_| tilts.amplitudes(group, rng))
                .collect();
            rows.add(&firsts, &amplitudes, &mut white);
        }
        let mut energies = vec![0.0; tiles.len()];
        groups
            .iter()
            .for_each(|rows| rows.add_energies(&firsts, &white, &mut energies));
        block
            .spectra
            .replace_channels(colouring.apply(&white, block_s));

        let task = self.engine.tasks(&[Job::new(&block, &slides)])?.remove(0);
        let posteriors = self.engine.cpu.posteriors(&task, &tiles);
        let draw = |((tile, posterior), energy): ((&Tile, Posterior), f64)| {
            let log_share = self.log_share(*tile, &posterior, &target);
            let log_weight = log_share - log_chance - log_density - tilts.log_ratio(energy);
            Draw {
                tile: tile.place(),
                rate_hz: log_weight.exp() / tiles.len() as f64,
                times_s: [-reach_s, reach_s]
                    .map(|side_s| f64::from(tile.column) * plane.bank.step_s() + side_s),
            }
        };
        let draws = tiles
            .iter()
            .zip(posteriors)
            .zip(energies)
            .map(draw)
            .collect();
        Ok((block.spectra, Tilted { draws, plain }))
    }

    /// As many copies of `tile` as a block's core has room for, each anywhere on the other lattices,
    /// and the time on each side that belongs to one.
    fn places(&self, tile: Tile, block_s: f64, rng: &mut impl Rng) -> (Vec<Tile>, f64) {
        let tiling = &self.engine.cpu.tiling;
        let plane = &tiling.planes[tile.plane as usize];
        let [first_s, last_s] = Placed::new(tiling, Term::unscanned(tile, 0.0)).times_s;
        let reach_s = (first_s.abs().max(last_s.abs()) + 0.5 * self.gap_s).max(last_s - first_s);
        let spacing_s = ((2.0 * reach_s + PERIOD_S) / PERIOD_S).ceil() * PERIOD_S;
        let count = ((block_s - 2.0 * Block::PADDING_S) / spacing_s).max(1.0) as usize;
        let stride = plane.shapes[tile.shape as usize].stride;
        let place = |number: usize| {
            let earliest_s = Block::PADDING_S + reach_s + number as f64 * spacing_s;
            let time_s = earliest_s + rng.random_range(0.0..PERIOD_S);
            Tile {
                column: (time_s / plane.stride_s(tile.shape as usize)) as u32 * stride,
                ..tile
            }
        };
        ((0..count).map(place).collect(), reach_s)
    }

    /// One at random, and the logarithm of its chance.
    fn target(
        &self,
        grid: &super::directions::Grid,
        plane: usize,
        rng: &mut impl Rng,
    ) -> (Target, f64) {
        let tiling = &self.engine.cpu.tiling;
        let of_waves = match self.energy {
            Some(_) => 0.5 * f64::from(tiling.coherent),
            None => 1.0,
        };
        if rng.random_bool(of_waves) {
            let log_share = |entry: usize| {
                f64::from(grid.table[entry / LANES * grid.rows_per_group].0[entry % LANES])
            };
            let shares = (0..grid.directions.len()).map(|entry| log_share(entry).exp());
            let choice = WeightedIndex::new(shares).expect("a source is somewhere");
            let entry = rng.sample(&choice);
            let log_chance = log_share(entry) + (of_waves / choice.total_weight()).ln();
            return (Target::Wave(entry), log_chance);
        }
        let reach = &tiling.planes[plane].reach;
        let delay = |&reach: &usize| rng.random_range(0..=2 * reach) as isize - reach as isize;
        let choices: f64 = reach.iter().map(|&reach| (2 * reach + 1) as f64).product();
        (
            Target::Energy(reach.iter().map(delay).collect()),
            ((1.0 - of_waves) / choices).ln(),
        )
    }

    /// The logarithm of `target`'s share in a tile. Those of all targets add up to one.
    fn log_share(&self, tile: Tile, posterior: &Posterior, target: &Target) -> f64 {
        let tiling = &self.engine.cpu.tiling;
        let most = |energies: &Vec<f32>| energies.iter().copied().fold(0.0, f32::max);
        let tile = Tile {
            energy: posterior.energies.iter().map(most).sum(),
            ..tile
        };
        let log_prior = tiling.planes[tile.plane as usize].shapes[tile.shape as usize].log_prior;
        let waves = posterior.waves.iter().map(|log| log + f64::from(log_prior));
        let energy = (self.energy.iter()).map(|own| f64::from(own.log_term_of_energy(&tile)));
        let log_total = log_sum_exp(waves.chain(energy.clone()));
        match target {
            Target::Wave(entry) => posterior.waves[*entry] + f64::from(log_prior) - log_total,
            Target::Energy(delays) => {
                let of_member = |(energies, &delay): (&Vec<f32>, &isize)| {
                    let own = energies[(energies.len() / 2).wrapping_add_signed(delay)];
                    f64::from(own) - log_sum_exp(energies.iter().map(|&other| other.into()))
                };
                let delays: f64 = posterior.energies.iter().zip(delays).map(of_member).sum();
                delays + energy.sum::<f64>() - log_total
            }
        }
    }
}
