//! The directions over which the evidence is averaged, laid out for vector loads.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::tiling::Tiling;
use crate::detector::Detector;
use crate::sky::{LANES, MAX_CHANNELS, Row, SkyGrid, SkyResponse};
use crate::{Direction, GpsTime, Result};

/// For a known source: where it may be at some time, as directions no further apart than HEALPix
/// cells of some depth, each with its probability.
pub(crate) type KnownDirections = Box<dyn Fn(GpsTime, u8) -> Vec<(Direction, f64)> + Send + Sync>;

/// The log share of the directions that fill a group.
const NOWHERE: f32 = -1e4;

/// Two channels, the second no later than the first, and their members.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Pair {
    pub(super) channels: [u32; 2],
    pub(super) members: [u32; 2],
}

/// A grid for each plane.
pub(super) struct Sky {
    pub(super) grids: Vec<Arc<Grid>>,
    /// Those of the same two members follow each other. The `own_pairs` within one come first.
    pub(super) pairs: Vec<Pair>,
    pub(super) own_pairs: usize,
}

/// Directions in groups of [`LANES`] whose delays are alike.
pub(super) struct Grid {
    pub(super) directions: Vec<Direction>,
    /// For each group: the log of each direction's share; each member's delay after the first in
    /// seconds; the group's mean of each of those; and four products of patterns for each pair.
    pub(super) table: Vec<Row>,
    pub(super) rows_per_group: usize,
}

impl Sky {
    /// The whole sky, or the directions that `known` gives for a depth.
    pub(super) fn new(
        detector: &Detector,
        tiling: &Tiling,
        known: Option<&dyn Fn(u8) -> Vec<(Direction, f64)>>,
    ) -> Result<Self> {
        let mut pairs = Vec::new();
        for (a, rows) in tiling.members.iter().enumerate() {
            for (b, columns) in tiling.members[..=a].iter().enumerate() {
                for row in rows.clone() {
                    pairs.extend(
                        (columns.start..columns.end.min(row + 1)).map(|column| Pair {
                            channels: [row as u32, column as u32],
                            members: [a as u32, b as u32],
                        }),
                    );
                }
            }
        }
        let is_own = |pair: &Pair| pair.members[0] == pair.members[1];
        pairs.sort_by_key(|pair| !is_own(pair));
        let (mut made, mut grids) = (BTreeMap::new(), Vec::new());
        for plane in &tiling.planes {
            let even = grid(detector, plane.nside)?;
            let new = || {
                let share = (even.len() as f64).recip();
                let directions = match known {
                    _ if detector.channels() == 1 => Vec::new(),
                    Some(known) => known(plane.nside.ilog2() as u8),
                    None => (0..even.len())
                        .map(|n| (even.direction(n), share))
                        .collect(),
                };
                Arc::new(Grid::new(detector, &pairs, directions))
            };
            grids.push(made.entry(plane.nside).or_insert_with(new).clone());
        }
        Ok(Self {
            own_pairs: pairs.partition_point(is_own),
            grids,
            pairs,
        })
    }
}

struct Entry {
    direction: Direction,
    share: f64,
    delays_s: [f64; MAX_CHANNELS],
}

impl Grid {
    fn new(detector: &Detector, pairs: &[Pair], directions: Vec<(Direction, f64)>) -> Self {
        let members = detector.members().len();
        let entry = |(direction, share)| {
            let mut delays_s = [0.0; MAX_CHANNELS];
            detector.delays_s(direction, &mut delays_s[..members]);
            Entry {
                direction,
                share,
                delays_s: delays_s.map(|delay_s| delay_s - delays_s[0]),
            }
        };
        let mut entries: Vec<Entry> = directions.into_iter().map(entry).collect();
        sort_by_delays(&mut entries, members);
        let (rows_per_group, mut table) = (1 + 2 * members + 4 * pairs.len(), Vec::new());
        let mut patterns = vec![[0.0; 2]; detector.channels()];
        for group in entries.chunks(LANES) {
            let mut rows = vec![Row([0.0; LANES]); rows_per_group];
            rows[0] = Row([NOWHERE; LANES]);
            for member in 0..members {
                let sum_s: f64 = group.iter().map(|entry| entry.delays_s[member]).sum();
                rows[1 + members + member] = Row([(sum_s / group.len() as f64) as f32; LANES]);
            }
            for (lane, entry) in group.iter().enumerate() {
                rows[0].0[lane] = entry.share.ln() as f32;
                for (row, &delay_s) in rows[1..=members].iter_mut().zip(&entry.delays_s) {
                    row.0[lane] = delay_s as f32;
                }
                detector.patterns(entry.direction, &mut patterns);
                let products = pairs.iter().flat_map(|pair| products(&patterns, pair));
                for (row, product) in rows[1 + 2 * members..].iter_mut().zip(products) {
                    row.0[lane] = product as f32;
                }
            }
            table.append(&mut rows);
        }
        Self {
            directions: entries.iter().map(|entry| entry.direction).collect(),
            table,
            rows_per_group,
        }
    }
}

/// What an entry of a Hermitian matrix C, and its mirror image, add to F†CF: its real part to the
/// two diagonal entries and the real part of the mixed one, and its imaginary part to the rest.
fn products(patterns: &[[f64; 2]], pair: &Pair) -> [f64; 4] {
    let [a, b] = pair.channels.map(|channel| patterns[channel as usize]);
    let once = if pair.channels[0] == pair.channels[1] {
        0.5
    } else {
        1.0
    };
    let (forth, back) = (a[0] * b[1], b[0] * a[1]);
    [
        2.0 * a[0] * b[0],
        2.0 * a[1] * b[1],
        forth + back,
        forth - back,
    ]
    .map(|x| once * x)
}

/// Halves `entries` again and again, each time along the delay that differs most among them.
fn sort_by_delays(entries: &mut [Entry], members: usize) {
    let spread = |member: usize| {
        let delays_s = || entries.iter().map(move |entry| entry.delays_s[member]);
        delays_s().fold(f64::MIN, f64::max) - delays_s().fold(f64::MAX, f64::min)
    };
    let widest = (1..members).max_by(|&a, &b| spread(a).total_cmp(&spread(b)));
    if let Some(member) = widest.filter(|_| entries.len() > LANES) {
        entries.sort_by(|a, b| a.delays_s[member].total_cmp(&b.delays_s[member]));
        let (low, high) = entries.split_at_mut(entries.len().div_ceil(LANES) / 2 * LANES);
        sort_by_delays(low, members);
        sort_by_delays(high, members);
    }
}

/// One site cannot tell a direction from its opposite.
fn grid(detector: &Detector, nside: u32) -> Result<SkyGrid> {
    match detector.members().len() {
        1 => SkyGrid::hemisphere(nside),
        _ => SkyGrid::full(nside),
    }
}

/// How `detector` sees the grid of a dense scan.
pub(crate) fn sky_response(detector: &Detector, nside: u32, regulator: f64) -> Result<SkyResponse> {
    let fill = |direction, patterns: &mut [[f64; 2]], delays_s: &mut [f64]| {
        detector.patterns(direction, patterns);
        detector.delays_s(direction, delays_s);
        let first_s = delays_s[0];
        delays_s.iter_mut().for_each(|delay_s| *delay_s -= first_s);
    };
    let (grid, sites) = (grid(detector, nside)?, detector.member_channels());
    Ok(SkyResponse::new(grid, &sites, regulator, fill))
}
