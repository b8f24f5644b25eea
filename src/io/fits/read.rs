//! Reads HEALPix maps: flat or partial, in either ordering, or multi-order.

use std::path::Path;

use super::probability::Source;
use super::table::{MapTable, unsupported};
use super::{FORMAT_VERSION, MAX_ORDER, VERSION_KEY};
use crate::io::choice::Choice;
use crate::io::damaged;
use crate::io::field::Field;
use crate::sky::{SkyWeights, WeightedCell};
use crate::{Error, Result};

const UNIQ: Field = Field("uniq nuniq");
const PIXEL: Field = Field("pixel pixels pix ipix index hpx_index healpix");

/// The nside, the first column in NESTED order, and whether the map is equatorial.
pub(crate) fn read_sky_map(path: &Path) -> Result<(u32, Vec<f64>, bool)> {
    let table = open(path)?;
    let cells = cells(&table, None, 1)?;
    let values = cells.iter().map(|cell| cell.share).collect();
    Ok((1 << cells[0].depth, values, is_equatorial(&table)))
}

/// The probability in a map, and whether it is equatorial if it says so or not.
pub(crate) fn read_sky_weights(choice: &Choice) -> Result<(SkyWeights, Option<bool>)> {
    let table = open(&choice.path)?;
    let equatorial = match table.text("COORDSYS") {
        "" => table.value(VERSION_KEY).map(|_| false),
        _ if is_equatorial(&table) => Some(true),
        other => {
            let cause = format!("its coordinates are `{other}`, which are not equatorial");
            let remedy = "Rotate it, as with healpy.Rotator";
            return Err(Error::input(table.path, cause, remedy));
        }
    };
    let is_multi_order = table.text("ORDERING").eq_ignore_ascii_case("NUNIQ");
    let wanted = if is_multi_order { UNIQ } else { PIXEL };
    let index = table.columns().find(|(_, name)| wanted.is(name));
    let index = index.map(|(column, _)| column);
    if index.is_none() && (is_multi_order || table.text("INDXSCHM") == "EXPLICIT") {
        let cause = format!("it lacks the column {}", wanted.name().to_uppercase());
        return Err(unsupported(table.path, cause));
    }
    let source = Source::find(&table, index, choice)?;
    let cells = match index {
        Some(index) if is_multi_order => multi_order(&table, index, source.column)?,
        _ => cells(&table, index, source.column)?,
    };
    Ok((source.weights(cells, choice)?, equatorial))
}

fn open(path: &Path) -> Result<MapTable<'_>> {
    let table = MapTable::open(path)?;
    let version = table.integer(VERSION_KEY);
    if version > FORMAT_VERSION as usize {
        return Err(Error::newer_format(version, FORMAT_VERSION).in_file(path));
    }
    Ok(table)
}

fn is_equatorial(table: &MapTable) -> bool {
    Field("c q celestial equatorial icrs fk5").is(table.text("COORDSYS"))
}

/// The values of `column` on pixels of one size: all of them, or those that `index` lists.
fn cells(table: &MapTable, index: Option<usize>, column: usize) -> Result<Vec<WeightedCell>> {
    let (ordering, nside) = (table.text("ORDERING"), table.integer("NSIDE"));
    let in_rings = Field("ring").is(ordering);
    let is_known = in_rings || Field("nested nest").is(ordering);
    if !is_known || !nside.is_power_of_two() || nside > 1 << MAX_ORDER {
        let cause = format!("it has ORDERING `{ordering}` and NSIDE {nside}");
        return Err(unsupported(table.path, cause));
    }
    let (depth, values) = (nside.ilog2() as u8, table.numbers(column)?);
    let (pixels, layer) = (12_u64 << (2 * depth), cdshealpix::nested::get(depth));
    let cell = |index, share| WeightedCell {
        depth,
        index,
        share,
    };
    let Some(index) = index else {
        if values.len() as u64 != pixels {
            let detail = format!("it does not hold {pixels} pixels");
            return Err(damaged(table.path, detail));
        }
        let stored = |pixel| {
            if in_rings {
                layer.to_ring(pixel)
            } else {
                pixel
            }
        };
        return Ok(((0..pixels).map(|i| cell(i, values[stored(i) as usize]))).collect());
    };
    let listed = |(pixel, value): (u64, f64)| {
        let nested = || {
            if in_rings {
                layer.from_ring(pixel)
            } else {
                pixel
            }
        };
        (pixel < pixels).then(|| cell(nested(), value))
    };
    in_order(table, table.indices(index)?, values, listed)
}

fn multi_order(table: &MapTable, index: usize, column: usize) -> Result<Vec<WeightedCell>> {
    let cell = |(name, share): (u64, f64)| {
        let order = (name / 4).checked_ilog2()? / 2;
        (order <= MAX_ORDER).then(|| WeightedCell {
            depth: order as u8,
            index: name - (4 << (2 * order)),
            share,
        })
    };
    in_order(table, table.indices(index)?, table.numbers(column)?, cell)
}

/// The listed cells in NESTED order. `cell` gives `None` for a number that names none.
fn in_order(
    table: &MapTable,
    indices: Vec<u64>,
    values: Vec<f64>,
    cell: impl Fn((u64, f64)) -> Option<WeightedCell>,
) -> Result<Vec<WeightedCell>> {
    let is_paired = indices.len() == values.len();
    let cells: Option<Vec<_>> = indices.into_iter().zip(values).map(cell).collect();
    let cells = cells.filter(|_| is_paired);
    let mut cells = cells.ok_or_else(|| damaged(table.path, "an index names no pixel"))?;
    let start = |depth: u8, index: u64| index << (2 * (MAX_ORDER - u32::from(depth)));
    cells.sort_by_key(|cell| start(cell.depth, cell.index));
    let overlap = |pair: &[WeightedCell]| {
        start(pair[0].depth, pair[0].index + 1) > start(pair[1].depth, pair[1].index)
    };
    if cells.windows(2).any(overlap) {
        return Err(damaged(table.path, "its pixels overlap"));
    }
    Ok(cells)
}

#[cfg(test)]
mod tests;
