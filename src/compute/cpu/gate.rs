//! The tiles that have enough energy to be worth a scan of the sky. Twins: `add_layers` and `gate`
//! in the shaders.

use super::pixels::Pixels;
use crate::compute::Tile;
use crate::compute::slides::Columns;
use crate::compute::tiling::{Shape, Tiling};

/// Few energies pass, so runs of this many are passed over at once.
const RUN: usize = 64;

#[derive(Default)]
pub(super) struct Gate {
    members: Vec<Sums>,
}

/// One member's energies in one band.
#[derive(Default)]
struct Sums {
    /// The sums over cells of `stride` columns.
    cells: Vec<f32>,
    stride: usize,
    /// The sums over `width` cells, or the greatest of a packet's delays, by their first cell.
    tiles: Vec<f32>,
    width: usize,
    /// The cells from a tile's first to its own time.
    lead: usize,
    spare: Vec<f32>,
}

impl Sums {
    #[inline(always)]
    fn start(&mut self, pixels: &Pixels, member: usize, shape: &Shape) {
        let mut layers = shape.layers();
        self.cells.clear();
        self.cells
            .extend_from_slice(pixels.energies(member, layers.start));
        layers.start += 1;
        for layer in layers {
            add(&mut self.cells, pixels.energies(member, layer));
        }
        (self.stride, self.width) = (1, 0);
    }

    /// Shapes must come from the shortest to the longest.
    #[inline(always)]
    fn lengthen(&mut self, shape: &Shape) {
        while self.stride < shape.stride as usize {
            self.spare.resize(self.cells.len() / 2, 0.0);
            for (sum, two) in self.spare.iter_mut().zip(self.cells.as_chunks::<2>().0) {
                *sum = two[0] + two[1];
            }
            std::mem::swap(&mut self.cells, &mut self.spare);
            (self.stride, self.width) = (2 * self.stride, 0);
        }
        if self.width == 0 {
            self.tiles.clone_from(&self.cells);
            self.width = 1;
        }
        while self.width * self.stride < shape.length as usize {
            self.tiles.pop();
            add(&mut self.tiles, &self.cells[self.width..]);
            self.width += 1;
        }
        self.lead = shape.lead as usize / self.stride;
    }

    /// Gives each packet the energy of its best delay.
    #[inline(always)]
    fn delay(&mut self, reach: usize) {
        let mut covered = 1;
        while covered <= 2 * reach {
            let step = covered.min(2 * reach + 1 - covered);
            self.spare.resize(self.tiles.len() - step, 0.0);
            for (most, (&a, &b)) in self
                .spare
                .iter_mut()
                .zip(self.tiles.iter().zip(&self.tiles[step..]))
            {
                *most = if b > a { b } else { a };
            }
            std::mem::swap(&mut self.tiles, &mut self.spare);
            covered += step;
        }
        self.lead += reach;
    }

    /// A tile that would cross an end of the block has none.
    #[inline(always)]
    fn energy(&self, cell: usize) -> f32 {
        *self.tiles.get(cell.wrapping_sub(self.lead)).unwrap_or(&0.0)
    }
}

impl Gate {
    /// Appends those of the tiles of `pixels` that pass in some slide.
    #[inline(always)]
    pub(super) fn search(
        &mut self,
        tiling: &Tiling,
        band_hz: [f64; 2],
        pixels: &Pixels,
        columns: &Columns,
        out: &mut Vec<Tile>,
    ) {
        let plane = &tiling.planes[pixels.plane];
        self.members
            .resize_with(tiling.members.len(), Sums::default);
        let shapes = match plane.packets_hz {
            Some(_) => pixels.layers.clone(),
            None => 0..plane.shapes.len(),
        };
        for index in shapes {
            if !plane.reaches(index, band_hz) {
                continue;
            }
            let shape = &plane.shapes[index];
            for (member, sums) in self.members.iter_mut().enumerate() {
                if index % plane.lengths == 0 {
                    sums.start(pixels, member, shape);
                }
                sums.lengthen(shape);
                sums.delay(plane.reach[member]);
            }
            // Some member must hold its share of the gate, so only such tiles are tried in slides.
            for (leader, sums) in self.members.iter().enumerate() {
                let least = share(tiling, shape, leader);
                for (run, energies) in sums.tiles.chunks(RUN).enumerate() {
                    let mut any = false;
                    for &energy in energies {
                        any |= energy >= least;
                    }
                    if any {
                        let each = (RUN * run + sums.lead..).zip(energies);
                        for (cell, _) in each.filter(|&(_, &energy)| energy >= least) {
                            self.try_slides((tiling, pixels, columns), index, (leader, cell), out);
                        }
                    }
                }
            }
        }
    }

    /// The tiles of the shape `index` that have this `cell` of the member `leader`.
    #[inline(never)]
    fn try_slides(
        &self,
        (tiling, pixels, columns): (&Tiling, &Pixels, &Columns),
        index: usize,
        (leader, cell): (usize, usize),
        out: &mut Vec<Tile>,
    ) {
        let plane = &tiling.planes[pixels.plane];
        let (shape, members) = (&plane.shapes[index], || self.members.iter().enumerate());
        let level = shape.stride.ilog2();
        if !columns.span.contains(&(cell << level)) {
            return;
        }
        for slide in 0..columns.slides() {
            let column = columns.at_first_member(slide, leader, cell << level);
            let own = |member: usize| columns.at_member(slide, member, column);
            let energy_at = |later: isize| -> f32 {
                let cell = |member: usize| (own(member) >> level).wrapping_add_signed(later);
                members()
                    .map(|(member, sums)| sums.energy(cell(member)))
                    .sum()
            };
            let energy = energy_at(0);
            // An earlier member that holds its share has found this tile already.
            let leads = |(member, sums): (usize, &Sums)| {
                sums.energy(own(member) >> level) >= share(tiling, shape, member)
            };
            if energy < shape.gate || members().take(leader).any(leads) {
                continue;
            }
            let energy_of = |other: &Shape| -> f32 {
                let rows =
                    members().flat_map(|(member, _)| other.layers().map(move |l| (member, l)));
                let row = |(member, layer)| {
                    let first = own(member).wrapping_sub(other.lead as usize);
                    let rest = pixels.energies(member, layer).get(first..);
                    rest.and_then(|rest| rest.get(..other.length as usize))
                        .unwrap_or_default()
                };
                total(rows.map(row))
            };
            let around = [-1, 1].into_iter().map(energy_at);
            let mut around = around.chain(plane.neighbours(index).map(energy_of));
            if !around.any(|other| other > energy + shape.margin) {
                out.push(Tile {
                    plane: pixels.plane as u32,
                    sheet: pixels.sheet as u32,
                    shape: index as u32,
                    column: column as u32,
                    slide: slide as u32,
                    energy,
                    block: 0,
                });
            }
        }
    }
}

#[inline(always)]
fn share(tiling: &Tiling, shape: &Shape, member: usize) -> f32 {
    shape.gate * tiling.members[member].len() as f32 / tiling.channels() as f32
}

/// In an order that is vectorised.
fn total<'a>(rows: impl Iterator<Item = &'a [f32]>) -> f32 {
    let (mut sums, mut rest) = ([0.0; 4], 0.0);
    for (runs, tail) in rows.map(<[f32]>::as_chunks::<4>) {
        runs.iter().for_each(|run| add(&mut sums, run));
        rest += tail.iter().sum::<f32>();
    }
    rest + sums.iter().sum::<f32>()
}

#[inline(always)]
fn add(sums: &mut [f32], more: &[f32]) {
    for (sum, more) in sums.iter_mut().zip(more) {
        *sum += more;
    }
}
