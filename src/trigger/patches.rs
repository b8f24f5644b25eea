//! The sums over patches of the time-frequency plane, for bursts that no single pixel shows.

use std::sync::Arc;

use num_complex::Complex32 as C32;

use super::gate::{Bar, Best, Found, Gate, Odds};
use super::per_whitener::PerWhitener;
use super::products::Extent;
use super::tiling::{Boxes, Tiling};
use super::{Slides, sky_response};
use crate::condition::{Band, Block, Whitener};
use crate::detector::Detector;
use crate::reconstruct::Seed;
use crate::sky::{MAX_CHANNELS, Peak, Scanner, SkyResponse, SumLayer, SumTable, Sums};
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
    pub(super) threshold: f64,
    /// The longest delay, and the number of independent delays.
    baseline: (f64, i32),
    prepared: PerWhitener<Vec<Prepared>>,
}

/// What a tiling needs to know of the noise.
pub(super) struct Prepared {
    /// `[layer][channel]`
    pub(super) levels: Vec<Vec<f64>>,
    /// `[band][length]`
    pub(super) bars: Vec<Vec<Bar>>,
    table: Option<SumTable>,
}

impl Prepared {
    pub(super) fn table(&self) -> &SumTable {
        self.table
            .as_ref()
            .expect("only coherent patches are summed")
    }
}

/// A box with enough energy.
pub(super) struct Candidate {
    patch: Patch,
    pub(super) tiling: usize,
    pub(super) found: Found,
}

impl Candidate {
    /// Its pixels in each channel, with the offsets of its slide.
    pub(super) fn extent(&self, tiling: &Tiling, block: &Block, slides: &Slides) -> Extent {
        let (len, length) = (tiling.transform.len(), tiling.lengths[self.found.length]);
        let offsets_s = slides.offsets_s(self.patch.slide, self.patch.time_s);
        let mut starts = [0; MAX_CHANNELS];
        for (channels, offset_s) in block.spectra.whitener.members.iter().zip(offsets_s) {
            let start = (self.found.time + len - length / 2)
                .wrapping_add_signed((offset_s / tiling.step_s()) as isize);
            starts[channels.clone()].fill((start % len) as u32);
        }
        Extent {
            sheet: self.found.sheet as u32,
            length: length as u32,
            starts,
        }
    }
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
            prepared: PerWhitener::default(),
        })
    }

    /// The patches that pass, by slide, and most significant first. Of those that overlap and are of
    /// a size, only the best on a track and the best off the tracks are given.
    pub(super) fn find(
        &self,
        block: &Block,
        spectra: &[Vec<C32>],
        slides: &Slides,
        scanner: Option<&Scanner>,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Patch>> {
        let prepared = self.prepared(&block.spectra.whitener);
        let found = self.gate(block, spectra, slides, &prepared);
        let Some(scanner) = scanner else {
            return Ok(leaders(self.unremoved(found, slides), 0)
                .map(|each| each.patch)
                .collect());
        };
        let (candidates, mut peaks) = (self.candidates(found, slides), Vec::new());
        for some in candidates.chunk_by(|a, b| a.tiling == b.tiling) {
            let prepared = &prepared[some[0].tiling];
            let sums = self.sums(block, spectra, slides, prepared, some);
            peaks.extend(scanner.sum(prepared.table(), &sums, monitor)?);
        }
        Ok(self.passing(&prepared, candidates, &peaks))
    }

    pub(super) fn tilings(&self) -> impl Iterator<Item = &Tiling> {
        self.tilings.iter().map(|(tiling, _)| tiling)
    }

    /// The best boxes of each tiling, by their energy.
    fn gate(
        &self,
        block: &Block,
        spectra: &[Vec<C32>],
        slides: &Slides,
        prepared: &[Prepared],
    ) -> Vec<Vec<Found>> {
        let (whitener, mut pixels) = (&block.spectra.whitener, Vec::new());
        let of_tiling = |(tiling, prepared): (&Tiling, &Prepared)| {
            let mut gate = Gate::new(
                Best::new(tiling, slides, &prepared.bars),
                slides,
                &whitener.members,
            );
            for sheet in 0..tiling.sheets.len() {
                tiling.pixels(sheet, spectra, whitener.band.low_hz, &mut pixels);
                gate.search(sheet, &pixels);
            }
            gate.best.into_found()
        };
        self.tilings().zip(prepared).map(of_tiling).collect()
    }

    fn unremoved(&self, found: Vec<Vec<Found>>, slides: &Slides) -> Vec<Candidate> {
        let mut all = Vec::new();
        for (index, (tiling, found)) in self.tilings().zip(found).enumerate() {
            all.extend(found.into_iter().map(|found| Candidate {
                patch: patch(tiling, &found),
                tiling: index,
                found,
            }));
        }
        all.retain(|Candidate { patch, .. }| {
            !slides.touches_removed(patch.slide, patch.time_s, patch.times_s)
        });
        all
    }

    /// Those of the boxes `found` in each tiling that are summed over the sky, by tiling and sheet.
    pub(super) fn candidates(&self, found: Vec<Vec<Found>>, slides: &Slides) -> Vec<Candidate> {
        let mut all: Vec<_> = leaders(self.unremoved(found, slides), FOLLOWERS).collect();
        all.sort_by_key(|each| (each.tiling, each.found.sheet));
        all
    }

    /// What the sums need of `candidates`, which are of one tiling.
    fn sums(
        &self,
        block: &Block,
        spectra: &[Vec<C32>],
        slides: &Slides,
        prepared: &Prepared,
        candidates: &[Candidate],
    ) -> Sums {
        let (tiling, first_hz) = (
            &self.tilings[candidates[0].tiling].0,
            block.spectra.whitener.band.low_hz,
        );
        let (mut sums, mut pixels) = (Sums::default(), Vec::new());
        for some in candidates.chunk_by(|a, b| a.found.sheet == b.found.sheet) {
            tiling.pixels(some[0].found.sheet, spectra, first_hz, &mut pixels);
            for each in some {
                let (extent, layers) = (
                    each.extent(tiling, block, slides),
                    &tiling.bands[each.found.band],
                );
                for (layer, features) in layers
                    .clone()
                    .zip(sums.add(prepared.table(), layers.clone()))
                {
                    extent.products(
                        (&pixels, tiling.transform.len()),
                        layer,
                        &prepared.levels[layer],
                        features,
                    );
                }
            }
        }
        sums
    }

    /// The patches that pass, given the peak of each candidate's sums.
    pub(super) fn passing(
        &self,
        prepared: &[Prepared],
        mut candidates: Vec<Candidate>,
        peaks: &[Peak],
    ) -> Vec<Patch> {
        for (
            Candidate {
                patch,
                tiling,
                found,
            },
            peak,
        ) in candidates.iter_mut().zip(peaks)
        {
            let (rank, bar) = (
                prepared[*tiling].table().rank,
                prepared[*tiling].bars[found.band][found.length],
            );
            patch.significance = bar
                .odds
                .significance(f64::from(peak.likelihood) * rank.sqrt(), rank);
        }
        candidates.retain(|each| each.patch.significance >= self.threshold);
        leaders(candidates, 0).map(|each| each.patch).collect()
    }

    pub(super) fn prepared(&self, whitener: &Arc<Whitener>) -> Arc<Vec<Prepared>> {
        let prepare = |(tiling, response): &(Tiling, Option<_>)| {
            self.prepare(tiling, response.as_ref(), whitener)
        };
        (self.prepared).get(whitener, || self.tilings.iter().map(prepare).collect())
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

/// Sorts `patches` by slide and significance. One that overlaps a better one of its kind is kept
/// only among that one's first `followers`, and only if it is not a mere shadow of it.
fn leaders(mut patches: Vec<Candidate>, followers: usize) -> impl Iterator<Item = Candidate> {
    patches.sort_by(|Candidate { patch: a, .. }, Candidate { patch: b, .. }| {
        (a.slide.cmp(&b.slide)).then(b.significance.total_cmp(&a.significance))
    });
    let mut leaders: Vec<(Patch, usize)> = Vec::new();
    patches.retain(|Candidate { patch, .. }| {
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
    patches.into_iter()
}
