//! The sums over patches of the time-frequency plane, for bursts that no single pixel shows.

use std::sync::{Arc, Mutex};

use num_complex::{Complex32 as C32, Complex64 as C64};

use super::gate::{Bar, Found, Gate, Odds};
use super::tiling::{Boxes, Tiling};
use super::{Slides, sky_response};
use crate::condition::{Band, Block, Whitener};
use crate::detector::Detector;
use crate::reconstruct::Seed;
use crate::sky::{Scanner, SkyResponse, SumLayer, SumTable, Sums};
use crate::threads::lock;
use crate::{Monitor, Result};

/// A faint burst shows in each polarisation by the detector's sensitivity to it, and a loud one in
/// both alike. This is in between.
const REGULATOR: f64 = 0.3;
/// The most numbers in a table. A wide band, or many channels, get a coarser grid.
const TABLE_SIZE: usize = 6 << 20;
/// The energy outside the plane of the polarisations may be this many standard deviations low. That
/// loses a tenth of the patches that are just at the threshold, and fewer above it.
const NULL_ALLOWANCE: f64 = 1.3;
/// The sky is scanned for this many of the boxes that overlap a more energetic one.
const FOLLOWERS: usize = 24;

/// A patch this many times smaller than a better one around it may be another burst.
const DWARF: usize = 12;

/// A patch that passed.
#[derive(Clone)]
pub(crate) struct Patch {
    pub(crate) slide: usize,
    /// The time by which its slide's offsets are reckoned.
    pub(crate) time_s: f64,
    /// What it covers, from the block's start.
    pub(crate) times_s: [f64; 2],
    pub(crate) band_hz: [f64; 2],
    pub(crate) pixels: usize,
    pub(crate) significance: f64,
    pub(crate) seed: Seed,
}

impl Patch {
    pub(crate) fn overlaps(&self, times_s: [f64; 2], band_hz: [f64; 2]) -> bool {
        let meet = |a: [f64; 2], b: [f64; 2]| a[0] <= b[1] && b[0] <= a[1];
        meet(self.times_s, times_s) && meet(self.band_hz, band_hz)
    }
}

/// Every patch, laid out for one detector and band.
pub(crate) struct Patches {
    /// Each with its sky grid, unless only the energy is summed.
    tilings: Vec<(Tiling, Option<SkyResponse>)>,
    threshold: f64,
    /// The longest delay, and the number of independent delays.
    baseline: (f64, i32),
    /// For the last whitener. A campaign, and a search with the model's noise, have only one.
    prepared: Mutex<Option<(Arc<Whitener>, AllPrepared)>>,
}

type AllPrepared = Arc<Vec<Prepared>>;

/// What a tiling needs to know of the noise.
struct Prepared {
    /// `[layer][channel]`
    levels: Vec<Vec<f64>>,
    /// `[band][length]`
    bars: Vec<Vec<Bar>>,
    table: Option<SumTable>,
}

impl Patches {
    /// With `coherent`, the likelihood is summed for each direction, and otherwise the energy.
    pub(crate) fn new(
        detector: &Detector,
        boxes: &[Boxes],
        band: Band,
        block_s: f64,
        threshold: f64,
        coherent: bool,
    ) -> Result<Self> {
        let mut tilings = Vec::new();
        for boxes in boxes {
            let tiling = Tiling::new(boxes, band, block_s);
            let rows = tiling.layers.clone().count() * detector.channels().pow(2);
            let affordable = (TABLE_SIZE / (12 * rows).max(1)).isqrt().max(1);
            let response = || {
                sky_response(
                    detector,
                    boxes.nside.min(1 << affordable.ilog2()),
                    REGULATOR,
                )
            };
            if !tiling.bands.is_empty() {
                tilings.push((tiling, coherent.then(response).transpose()?));
            }
        }
        let members = detector.members().len();
        let longest_s = (0..members)
            .map(|member| detector.max_delay_s(0, member))
            .fold(0.0, f64::max);
        Ok(Self {
            tilings,
            threshold,
            baseline: (longest_s, members.min(3) as i32 - 1),
            prepared: Mutex::default(),
        })
    }

    /// The patches that pass, by slide, and most significant first. Of those that overlap and are of
    /// a size, only the best on a track and the best off the tracks are given.
    pub(super) fn find(
        &self,
        block: &Block,
        slides: &Slides,
        scanner: Option<&Scanner>,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Patch>> {
        let (whitener, spectra) = (&block.spectra.whitener, block.search_spectra());
        let prepared = self.prepared(whitener);
        let pixels = |tiling: &Tiling, sheet: usize| {
            tiling.pixels(&tiling.sheets[sheet], &spectra, whitener.band.low_hz)
        };
        let mut gated = Vec::new();
        for (index, ((tiling, _), Prepared { bars, .. })) in
            self.tilings.iter().zip(prepared.iter()).enumerate()
        {
            let mut gate = Gate {
                tiling,
                slides,
                members: &whitener.members,
                bars,
                best: Default::default(),
            };
            (0..tiling.sheets.len()).for_each(|sheet| gate.search(sheet, &pixels(tiling, sheet)));
            gated.extend(
                gate.best
                    .into_values()
                    .flatten()
                    .map(|found| (patch(tiling, &found), (index, found))),
            );
        }
        gated
            .retain(|(patch, _)| !slides.touches_removed(patch.slide, patch.time_s, patch.times_s));
        let Some(scanner) = scanner else {
            return Ok(leaders(gated, 0)
                .into_iter()
                .map(|(patch, _)| patch)
                .collect());
        };

        let mut gated = leaders(gated, FOLLOWERS);
        gated.sort_by_key(|(_, (index, found))| (*index, found.sheet));
        let mut passed = Vec::new();
        for group in gated.chunk_by(|a, b| a.1.0 == b.1.0) {
            let (
                tiling,
                Prepared {
                    levels,
                    bars,
                    table,
                },
            ) = (&self.tilings[group[0].1.0].0, &prepared[group[0].1.0]);
            let (Some(table), mut sums) = (table, Sums::default()) else {
                continue;
            };
            for sheet in group.chunk_by(|a, b| a.1.1.sheet == b.1.1.sheet) {
                let pixels = pixels(tiling, sheet[0].1.1.sheet);
                for (patch, (_, found)) in sheet {
                    let offsets_s = slides.offsets_s(patch.slide, patch.time_s);
                    let offsets_s: Vec<f64> = whitener
                        .stream_members()
                        .iter()
                        .map(|&m| offsets_s[m])
                        .collect();
                    let excess = products(tiling, found, &pixels, &offsets_s, levels);
                    sums.push(table, tiling.bands[found.band].clone(), excess);
                }
            }
            for (place, peak) in scanner.sum(table, &sums, monitor)?.into_iter().enumerate() {
                let (patch, (_, found)) = &group[place];
                // Summing again in double precision makes every backend select the same patches.
                let excess = table.sum(&sums, place, peak.direction as usize) * table.rank.sqrt();
                let significance = bars[found.band][found.length]
                    .odds
                    .significance(excess, table.rank);
                if significance >= self.threshold {
                    passed.push((
                        Patch {
                            significance,
                            ..patch.clone()
                        },
                        (),
                    ));
                }
            }
        }
        Ok(leaders(passed, 0)
            .into_iter()
            .map(|(patch, ())| patch)
            .collect())
    }

    fn prepared(&self, whitener: &Arc<Whitener>) -> AllPrepared {
        let last = || lock(&self.prepared);
        if let Some((_, prepared)) = last()
            .as_ref()
            .filter(|(other, _)| Arc::ptr_eq(other, whitener))
        {
            return prepared.clone();
        }
        // Built outside the lock: a thread that waits for parallel work may pick up another block.
        let each = self
            .tilings
            .iter()
            .map(|(tiling, response)| self.prepare(tiling, response.as_ref(), whitener));
        let prepared = Arc::new(each.collect::<Vec<_>>());
        *last() = Some((whitener.clone(), prepared.clone()));
        prepared
    }

    fn prepare(
        &self,
        tiling: &Tiling,
        response: Option<&SkyResponse>,
        whitener: &Whitener,
    ) -> Prepared {
        let (levels, spacing_hz) = (tiling.levels(whitener), tiling.transform.spacing_hz());
        let layer = |layer: usize| {
            let frequency_hz = tiling.frequency_hz(layer);
            SumLayer {
                frequency_hz,
                whitener: whitener.layer_matrix(frequency_hz, spacing_hz),
            }
        };
        let table = response.map(|response| {
            SumTable::new(response, &(0..levels.len()).map(layer).collect::<Vec<_>>())
        });
        let (channels, e_folds) = (
            whitener.channels() as f64,
            (whitener.band.high_hz / whitener.band.low_hz).ln(),
        );
        let bar = |layers: &std::ops::Range<usize>, length: usize| {
            let level = levels[layers.clone()].iter().flatten().sum::<f64>()
                / (channels * layers.len() as f64);
            let (height_hz, length_s) = (
                layers.len() as f64 * spacing_hz,
                length as f64 * tiling.step_s(),
            );
            let middle_hz = tiling.frequency_hz(layers.start) + 0.5 * height_hz;
            // As in the ranking, each octave has the same share.
            let places = (middle_hz * e_folds / height_hz).max(1.0) / length_s
                * (tiling.sheets.len() as f64).sqrt();
            let delays = table.as_ref().map_or(1.0, |_| {
                (1.0 + 2.0 * height_hz * self.baseline.0).powi(self.baseline.1)
            });
            let odds = Odds {
                // Where there is little noise there is little signal, and it is judged as if there were more.
                mean: level.max(0.7) * (layers.len() * length) as f64,
                freedom: tiling.freedom(layers.len(), length),
                log_trials: (places * delays).ln(),
            };
            let rank = table.as_ref().map_or(channels, |table| table.rank);
            let null_spread = odds.mean * (2.0 * (channels - rank).max(0.0) / odds.freedom).sqrt();
            let excess = odds.excess(self.threshold, rank) - NULL_ALLOWANCE * null_spread;
            Bar {
                odds,
                channels,
                mean: level * channels * (layers.len() * length) as f64,
                excess,
            }
        };
        let bars = tiling.bands.iter().map(|layers| {
            tiling
                .lengths
                .iter()
                .map(|&length| bar(layers, length))
                .collect()
        });
        Prepared {
            bars: bars.collect(),
            levels,
            table,
        }
    }
}

fn patch(tiling: &Tiling, found: &Found) -> Patch {
    let (layers, length) = (&tiling.bands[found.band], tiling.lengths[found.length]);
    let (sheet, step_s, spacing_hz) = (
        &tiling.sheets[found.sheet],
        tiling.step_s(),
        tiling.transform.spacing_hz(),
    );
    let band_hz =
        [layers.start, layers.end].map(|layer| tiling.frequency_hz(layer) - 0.5 * spacing_hz);
    let (length_s, frequency_hz) = (length as f64 * step_s, 0.5 * (band_hz[0] + band_hz[1]));
    let middle_s = (found.time as f64 - (length / 2) as f64 - 0.5) * step_s + 0.5 * length_s;
    let [low_s, high_s] = band_hz.map(|f_hz| middle_s + sheet.lag_s(f_hz));
    Patch {
        slide: found.slide,
        time_s: found.time as f64 * step_s,
        times_s: [
            low_s.min(high_s) - 0.5 * length_s,
            low_s.max(high_s) + 0.5 * length_s,
        ],
        band_hz,
        pixels: layers.len() * length,
        significance: found.significance,
        seed: Seed {
            time_s: middle_s + sheet.lag_s(frequency_hz),
            frequency_hz,
            height_hz: band_hz[1] - band_hz[0],
            length_s: Some(length_s),
            track: sheet.track,
            energy: found.excess,
        },
    }
}

/// For [`Sums::push`], with each channel's data taken `offsets_s` later.
fn products(
    tiling: &Tiling,
    found: &Found,
    pixels: &[Vec<C32>],
    offsets_s: &[f64],
    levels: &[Vec<f64>],
) -> impl Fn(usize, usize, usize) -> C64 {
    let (len, length) = (tiling.transform.len(), tiling.lengths[found.length]);
    move |layer, row, column| {
        let series = |channel: usize| {
            let first = (found.time + len - length / 2)
                .wrapping_add_signed((offsets_s[channel] / tiling.step_s()) as isize);
            let all = &pixels[channel][layer * len..][..len];
            all[first % len..].iter().chain(all).take(length)
        };
        let sum: C32 = series(row)
            .zip(series(column))
            .map(|(a, b)| a * b.conj())
            .sum();
        let noise = if row == column {
            levels[layer][row] * length as f64
        } else {
            0.0
        };
        C64::new(0.5 * f64::from(sum.re) - noise, 0.5 * f64::from(sum.im))
    }
}

/// Sorts `patches` by slide and significance. One that overlaps a better one of its kind is kept
/// only among that one's first `followers`, and only if it is not a mere shadow of it.
fn leaders<T>(mut patches: Vec<(Patch, T)>, followers: usize) -> Vec<(Patch, T)> {
    patches.sort_by(|a, b| {
        a.0.slide
            .cmp(&b.0.slide)
            .then(b.0.significance.total_cmp(&a.0.significance))
    });
    let mut leaders: Vec<(Patch, usize)> = Vec::new();
    patches.retain(|(patch, _)| {
        if leaders
            .last()
            .is_some_and(|(leader, _)| leader.slide != patch.slide)
        {
            leaders.clear();
        }
        let leads = |(leader, _): &&mut (Patch, usize)| {
            leader.seed.track.is_some() == patch.seed.track.is_some()
                && leader.pixels <= DWARF * patch.pixels
                && leader.overlaps(patch.times_s, patch.band_hz)
        };
        let Some((leader, count)) = leaders.iter_mut().find(leads) else {
            leaders.push((patch.clone(), 0));
            return true;
        };
        *count += 1;
        *count <= followers && patch.significance > 0.8 * leader.significance - 6.0
    });
    patches
}
