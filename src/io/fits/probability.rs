//! Which column of a map says where the source is, and the probability that its values stand for.

use std::f64::consts::PI;

use super::table::MapTable;
use crate::io::choice::Choice;
use crate::io::field::{Field, is_placeholder};
use crate::sky::{SkyWeights, WeightedCell};
use crate::{Error, Result};

/// What healpy writes for a pixel with no value.
const UNSEEN: f64 = -1.6e30;
/// Smoothing rings below zero by up to this share of the peak.
const MAX_RIPPLE: f64 = 0.05;
/// A density this far below that of an even sky is lost in the rounding of the prior's sums.
const FAINTEST: f64 = 1e-6;
/// Four cells are kept as one while all densities within it agree to this factor.
const EVEN: f64 = 1.1;
const SQUARE_DEGREES: f64 = (180.0 / PI) * (180.0 / PI);

#[derive(Clone, Copy, PartialEq)]
enum Scale {
    PerPixel,
    PerArea,
    /// −2 ln L, up to a constant.
    Deviance,
    /// A library's default, which says nothing.
    Unstated,
}

/// In order of preference.
const NAMES: [(Field, Scale); 4] = [
    (
        Field("probdensity probability_density prob_dens pdf"),
        Scale::PerArea,
    ),
    (
        Field("prob probability probabilities p posterior prior weight weights mask"),
        Scale::PerPixel,
    ),
    (Field("2dllh 2delta_llh"), Scale::Deviance),
    (
        Field("t temperature i_stokes signal contents value values data map unknown1"),
        Scale::Unstated,
    ),
];

/// The column that a prior is read from.
pub(super) struct Source {
    pub column: usize,
    name: String,
    scale: Scale,
}

impl Source {
    /// Among the columns other than `index`. One with an unknown name must be chosen.
    pub(super) fn find(table: &MapTable, index: Option<usize>, choice: &Choice) -> Result<Self> {
        let source = |(column, name): (usize, &str)| {
            let known = NAMES.iter().position(|(field, _)| field.is(name));
            let rank = known.or((name.is_empty() || is_placeholder(name)).then_some(3));
            let unit = table.text(&format!("TUNIT{column}")).to_lowercase();
            let scale = match rank.map_or(Scale::Unstated, |rank| NAMES[rank].1) {
                Scale::Deviance => Scale::Deviance,
                _ if unit.contains("sr") || unit.contains("deg") => Scale::PerArea,
                named => named,
            };
            let name = if name.is_empty() {
                column.to_string()
            } else {
                name.into()
            };
            (
                rank,
                Self {
                    column,
                    name,
                    scale,
                },
            )
        };
        let columns = table.columns().filter(|&(column, _)| Some(column) != index);
        let mut all: Vec<(Option<usize>, Self)> = columns.map(source).collect();
        let names: Vec<String> = all.iter().map(|(_, source)| source.name.clone()).collect();
        let best = all.iter().filter_map(|(rank, _)| *rank).min();
        let best: Vec<usize> = (0..all.len()).filter(|&i| all[i].0 == best).collect();
        let found = match best[..] {
            _ if choice.name.is_some() => choice.among("columns", &names)?,
            [first, ..] if all[first].0.is_none() => {
                let cause = format!("no column is known as a probability ({})", names.join(", "));
                let remedy = format!(
                    "Save one as PROB. If one is, say so: {}",
                    choice.remedy(&names)
                );
                return Err(Error::input(table.path, cause, remedy));
            }
            [only] => only,
            _ => return Err(choice.undecided("maps", &names)),
        };
        Ok(all.swap_remove(found).1)
    }

    /// The prior from `cells`, which are in NESTED order and have this column's values as shares.
    pub(super) fn weights(
        &self,
        mut cells: Vec<WeightedCell>,
        choice: &Choice,
    ) -> Result<SkyWeights> {
        let refuse = |cause: &str, remedy: &str| {
            let cause = format!(
                "the values of `{}` are no probabilities: {cause}",
                self.name
            );
            Error::input(&choice.path, cause, remedy)
        };
        cells.retain(|cell| !cell.share.is_nan() && !(1.1 * UNSEEN..UNSEEN).contains(&cell.share));
        if self.scale == Scale::Unstated && choice.name.is_none() && is_hollow(&cells) {
            let remedy = choice.remedy(std::slice::from_ref(&self.name));
            return Err(refuse(
                "they are high on most of the sky, as −2 ln L and credible levels are",
                &format!("Save a probability as PROB, or −2 ln L as 2DLLH. If they are: {remedy}"),
            ));
        }
        let scale = self.scale_of(&cells).ok_or_else(|| {
            let remedy = "Name the column PROBDENSITY if it is per area, or PROB if per pixel";
            refuse("they add up to 1 neither per pixel nor per area", remedy)
        })?;
        // From here on, a share is a density.
        let [least, _] = range(&cells);
        for cell in &mut cells {
            cell.share = match scale {
                Scale::Deviance => (-0.5 * (cell.share - least)).exp(),
                Scale::PerArea => cell.share,
                _ => cell.share / area_sr(cell),
            };
        }
        let [least, most] = range(&cells);
        if !most.is_normal() || least < -MAX_RIPPLE * most {
            let cause = "all are zero, or some are infinite or well below zero";
            return Err(refuse(cause, "Write 0 where the source cannot be"));
        }
        // A ripple reaches about as far above zero as below.
        let mean = cells
            .iter()
            .map(|c| c.share.max(0.0) * area_sr(c))
            .sum::<f64>()
            / (4.0 * PI);
        let floor = (-2.0 * least).max(FAINTEST * mean);
        cells.retain(|cell| cell.share > floor);
        SkyWeights::new(merged(cells))
            .ok_or_else(|| refuse("they add up to nothing", "Normalise them"))
    }

    /// Where the name does not tell, the sum does. `None` if it matters and neither does.
    fn scale_of(&self, cells: &[WeightedCell]) -> Option<Scale> {
        let is_flat = cells.iter().all(|cell| cell.depth == cells[0].depth);
        match self.scale {
            Scale::PerArea | Scale::Deviance => Some(self.scale),
            _ if is_flat => Some(Scale::PerPixel),
            named => normalised(cells).or(Some(named).filter(|&named| named != Scale::Unstated)),
        }
    }
}

fn area_sr(cell: &WeightedCell) -> f64 {
    PI / 3.0 / (1_u64 << (2 * cell.depth)) as f64
}

fn range(cells: &[WeightedCell]) -> [f64; 2] {
    let widen = |[low, high]: [f64; 2], c: &WeightedCell| [low.min(c.share), high.max(c.share)];
    cells.iter().fold([f64::INFINITY, f64::NEG_INFINITY], widen)
}

/// The scale on which `cells` add up to 1.
fn normalised(cells: &[WeightedCell]) -> Option<Scale> {
    let is_one = |sum: f64| (sum - 1.0).abs() < 0.01;
    let integral: f64 = cells.iter().map(|cell| cell.share * area_sr(cell)).sum();
    match is_one(cells.iter().map(|cell| cell.share).sum()) {
        true => Some(Scale::PerPixel),
        false => (is_one(integral) || is_one(integral * SQUARE_DEGREES)).then_some(Scale::PerArea),
    }
}

/// Whether the values dip in one place, as no probability of a place does. A mask has its lowest
/// value over much of the sky.
fn is_hollow(cells: &[WeightedCell]) -> bool {
    let [least, most] = range(cells);
    let mean = cells
        .iter()
        .map(|cell| cell.share * area_sr(cell))
        .sum::<f64>()
        / (4.0 * PI);
    let lowest = cells.iter().filter(|cell| cell.share == least).count();
    normalised(cells).is_none() && mean - least > 0.2 * (most - least) && 100 * lowest < cells.len()
}

/// Fewer cells for the same densities, with probabilities as their shares. Where there is none, no
/// cell reaches.
fn merged(densities: Vec<WeightedCell>) -> impl Iterator<Item = WeightedCell> {
    let mut kept: Vec<(WeightedCell, [f64; 2])> = Vec::new();
    for cell in densities {
        let share = cell.share * area_sr(&cell);
        kept.push((WeightedCell { share, ..cell }, [cell.share; 2]));
        while let Some(four @ [(first, _), .., (last, _)]) = kept.last_chunk::<4>()
            && first.depth > 0
            && first.index % 4 == 0
            && last.index == first.index + 3
            && four.iter().all(|(cell, _)| cell.depth == first.depth)
        {
            let low = four
                .iter()
                .fold(f64::INFINITY, |low, (_, own)| low.min(own[0]));
            let high = four
                .iter()
                .fold(0.0, |high: f64, (_, own)| high.max(own[1]));
            if high > EVEN * low {
                break;
            }
            let parent = WeightedCell {
                depth: first.depth - 1,
                index: first.index / 4,
                share: four.iter().map(|(cell, _)| cell.share).sum(),
            };
            kept.truncate(kept.len() - 4);
            kept.push((parent, [low, high]));
        }
    }
    kept.into_iter().map(|(cell, _)| cell)
}
