//! Leaves out the boxes that can add next to nothing to the evidence.
//!
//! A burst lights thousands of boxes, and a few of them have all its evidence. Noise lights them in
//! clusters too, and a scan of one shows that its neighbours' energy is no wave's either. So boxes are
//! taken in the order of their energy's promise, and the CPU scans only those that may still matter.
//! A GPU scans all, and its terms are thinned by the same rule.

use super::placed::{Kind, Placed};
use super::tiling::{Shape, Tiling};
use super::{Term, Tile};

/// A box is left out if its term is expected below e to minus this power times a rival's.
const NEGLIGIBLE: f64 = 2.0;
/// A rival is at most this many times as long. A longer one may hold other bursts too.
const LONGER: f64 = 2.0;
/// The least correlation of two boxes' noise at which one speaks for the other.
const LEAST_OVERLAP: f32 = 0.5;
/// The scatter of a log term about what the other's predicts, if they do not overlap.
const SCATTER: f32 = 3.0;

/// The terms of one block, as they come plane by plane and sheet by sheet.
pub(super) struct Thinning<'a> {
    tiling: &'a Tiling,
    /// For each slide, in the order of time.
    rivals: Vec<Vec<Placed<'a>>>,
    pub(super) terms: Vec<Term>,
}

/// A box's first and last layer, and the same for its columns, with the ends left out.
#[derive(Clone, Copy)]
struct Rectangle([i32; 4]);

impl Rectangle {
    fn of(shape: &Shape, tile: &Tile) -> Self {
        let (first, layers) = (tile.column as i32 - shape.lead as i32, shape.layers());
        Self([
            layers.start as i32,
            layers.end as i32,
            first,
            first + shape.length as i32,
        ])
    }

    /// The correlation of the two energies in noise.
    fn overlap(self, other: Self) -> f32 {
        let (Self([a, b, c, d]), Self([e, f, g, h])) = (self, other);
        match (b.min(f) - a.max(e)).max(0) * (d.min(h) - c.max(g)).max(0) {
            0 => 0.0,
            shared => {
                shared as f32 / (((b - a) * (d - c)) as f32 * ((f - e) * (h - g)) as f32).sqrt()
            }
        }
    }
}

impl<'a> Thinning<'a> {
    pub(super) fn new(tiling: &'a Tiling, slides: usize) -> Self {
        Self {
            tiling,
            rivals: vec![Vec::new(); slides],
            terms: Vec::new(),
        }
    }

    /// Adds the terms of `items`, which are of one sheet. `scan` gives each.
    pub(super) fn add<T>(
        &mut self,
        items: &[T],
        tile: impl Fn(&T) -> Tile,
        mut scan: impl FnMut(&T) -> Term,
    ) {
        let Some(plane) = items
            .first()
            .map(|item| &self.tiling.planes[tile(item).plane as usize])
        else {
            return;
        };
        if plane.packets_hz.is_some() {
            return items.iter().for_each(|item| self.keep(scan(item)));
        }
        let bound = |tile: Tile| self.tiling.log_term_of_energy(&tile);
        let mut order: Vec<_> = items
            .iter()
            .map(|item| (tile(item), bound(tile(item)), item))
            .collect();
        order.sort_unstable_by(|(a, x, _), (b, y, _)| {
            (a.slide.cmp(&b.slide))
                .then(y.total_cmp(x))
                .then_with(|| a.place().cmp(&b.place()))
        });
        for slide in order.chunk_by(|a, b| a.0.slide == b.0.slide) {
            // Each with what its term fell short of its bound.
            let mut scanned: Vec<(Rectangle, f32)> = Vec::new();
            for &(tile, bound, item) in slide {
                if self.is_negligible(tile, bound) {
                    continue;
                }
                let own = Rectangle::of(&plane.shapes[tile.shape as usize], &tile);
                let overlaps = scanned
                    .iter()
                    .map(|&(other, shortfall)| (own.overlap(other), shortfall));
                let nearest =
                    overlaps.fold(
                        (LEAST_OVERLAP, None),
                        |best, (overlap, shortfall)| match overlap >= best.0 {
                            true => (overlap, Some(shortfall)),
                            false => best,
                        },
                    );
                if let (overlap, Some(shortfall)) = nearest {
                    let expected =
                        bound - overlap * shortfall + SCATTER * (1.0 - overlap * overlap).sqrt();
                    if expected < bound && self.is_negligible(tile, expected) {
                        continue;
                    }
                }
                let term = scan(item);
                scanned.push((own, bound - term.log_evidence));
                self.keep(term);
            }
        }
    }

    fn is_negligible(&self, tile: Tile, log_term: f32) -> bool {
        let rivals = &self.rivals[tile.slide as usize];
        if log_term < self.tiling.term_floor || rivals.is_empty() {
            return log_term < self.tiling.term_floor;
        }
        let own = Placed::new(self.tiling, Term::unscanned(tile, log_term));
        let first = rivals.partition_point(|rival| rival.seed.time_s < own.times_s[0]);
        let mut within =
            (rivals[first..].iter()).take_while(|rival| rival.seed.time_s <= own.times_s[1]);
        within
            .any(|rival| rival.log_evidence > own.log_evidence + NEGLIGIBLE && outdoes(rival, &own))
    }

    fn keep(&mut self, term: Term) {
        let (above, rivals) = (
            f64::from(term.log_evidence - self.tiling.term_floor),
            &mut self.rivals[term.tile.slide as usize],
        );
        self.terms.extend((above >= 0.0).then_some(term));
        if above <= NEGLIGIBLE {
            return;
        }
        let own = Placed::new(self.tiling, term);
        // The strongest of the packets that overlap stands for them all.
        if own.kind() == Kind::Packet {
            if (rivals.iter())
                .any(|rival| rival.log_evidence >= own.log_evidence && rival.overlaps(&own))
            {
                return;
            }
            rivals.retain(|rival| !rival.overlaps(&own));
        }
        rivals.insert(
            rivals.partition_point(|rival| rival.seed.time_s < own.seed.time_s),
            own,
        );
    }
}

/// The best box and the best track are kept for as long as a fit could start from them.
fn outdoes(rival: &Placed, own: &Placed) -> bool {
    let length_s = |placed: &Placed| placed.times_s[1] - placed.times_s[0];
    length_s(rival) <= LONGER * length_s(own)
        && (rival.kind() == own.kind() || !own.could_start_beside(rival.log_evidence))
        && own.holds_middle_of(rival)
}

/// What [`Thinning`] leaves of all the `terms` of a block.
pub(super) fn thinned(tiling: &Tiling, slides: usize, mut terms: Vec<Term>) -> Vec<Term> {
    let (sheet, mut thinning) = (
        |term: &Term| (term.tile.plane, term.tile.sheet),
        Thinning::new(tiling, slides),
    );
    terms.sort_unstable_by_key(|term| term.tile.place());
    for terms in terms.chunk_by(|a, b| sheet(a) == sheet(b)) {
        thinning.add(terms, |term| term.tile, |&term| term);
    }
    thinning.terms
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;

    use super::*;

    #[test]
    fn two_boxes_are_correlated_by_the_pixels_that_they_share() {
        let at = |first_layer, height, column, lead, length| {
            let shape = Shape {
                first_layer,
                height,
                lead,
                length,
                ..Shape::zeroed()
            };
            Rectangle::of(
                &shape,
                &Tile {
                    column,
                    ..Tile::zeroed()
                },
            )
        };
        // Layers 2 to 5 and columns 8 to 11, and layers 3 to 8 and columns 10 to 15.
        let (own, other) = (at(2, 4, 10, 2, 4), at(3, 6, 13, 3, 6));
        assert_eq!(own.overlap(other), (3.0 * 2.0) / (4.0 * 6.0));
        assert_eq!(
            [own, at(6, 4, 10, 2, 4)].map(|other| own.overlap(other)),
            [1.0, 0.0]
        );
    }
}
