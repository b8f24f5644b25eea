//! How a tile's term is shared among directions and delays.

use super::Cpu;
use super::pixels::{Inputs, Pixels};
use super::scan::Scan;
use crate::compute::slides::Columns;
use crate::compute::{Task, Tile};

pub(in crate::compute) struct Posterior {
    /// For each direction of the plane's grid, the logarithm of what it adds to the Bayes factor.
    /// Empty for the shortcut.
    pub(in crate::compute) waves: Vec<f64>,
    /// `[member][delay]`: the tile's energy.
    pub(in crate::compute) energies: Vec<Vec<f32>>,
}

impl Cpu {
    /// For unslid `tiles` that differ only in their time.
    pub(in crate::compute) fn posteriors(&self, task: &Task, tiles: &[Tile]) -> Vec<Posterior> {
        let (tiling, level) = (&*self.tiling, self.instructions.level());
        let place = (tiles[0].plane as usize, tiles[0].sheet as usize);
        let plane = &tiling.planes[place.0];
        let (shape, columns) = (
            &plane.shapes[tiles[0].shape as usize],
            Columns::new(task.slides, plane.bank.step_s()),
        );
        let (mut inputs, mut pixels, mut scan) =
            (Inputs::default(), Pixels::default(), Scan::default());
        inputs.fill(level, tiling, task);
        pixels.fill(level, tiling, &task.noise, &inputs, place, shape.layers());
        let posterior = |&tile: &Tile| {
            let mut waves = Vec::new();
            if tiling.coherent {
                scan.term(level, tiling, task, &mut pixels, &columns, tile);
                waves.extend(
                    scan.by_direction()
                        .take(task.sky.grids[place.0].directions.len()),
                );
            }
            let (first, pixels) = ((tile.column - shape.lead) as usize, &pixels);
            let of_member = |(member, &reach): (usize, &usize)| {
                let energy = |first: usize| {
                    let row =
                        |layer| &pixels.energies(member, layer)[first..][..shape.length as usize];
                    shape.layers().flat_map(row).sum()
                };
                (first - reach..=first + reach).map(energy).collect()
            };
            Posterior {
                energies: plane.reach.iter().enumerate().map(of_member).collect(),
                waves,
            }
        };
        tiles.iter().map(posterior).collect()
    }
}
