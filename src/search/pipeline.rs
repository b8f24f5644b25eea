//! The search of one whitened block. Every method, and every campaign, goes through here.

use std::sync::Arc;

use rayon::prelude::*;

use super::cluster::{Cluster, cluster};
use super::event::{Event, drop_repeats};
use super::follow_up::{Detail, FollowUp, Request};
use super::pixels::{Pixel, Pixels};
use super::slides::Slides;
use super::{Background, Method, Tuning, packets};
use crate::condition::Block;
use crate::detector::Detector;
use crate::monitor::proceed;
use crate::reconstruct::Geometry;
use crate::sky::{Effort, Peak, ScanReport, Scanner, SkyGrid, SkyResponse, reference};
use crate::transform::symlet::Symlet;
use crate::transform::wdm;
use crate::{GpsTime, Monitor, Result, Span};

/// Pixels this far outside a block's core are clustered, so that a burst on the boundary is whole.
const PIXEL_MARGIN_S: f64 = 1.0;
/// Both blocks report a burst this near their boundary, so that neither leaves it to the other.
const SHARED_MARGIN_S: f64 = 0.1;
/// The most atoms fitted for each second of a block or slide. Only data that are nothing like the
/// noise matrix need more.
const ATOMS_PER_SECOND: f64 = 20.0;
/// Single precision may put a pixel this far below a threshold that it reaches.
const ROUNDING: f64 = 1e-3;
/// What an accepted event keeps out of the time slides, beyond its own length.
const REMOVED_MARGIN_S: f64 = 0.5;

/// What one block holds.
pub(crate) struct Findings {
    /// By time. Those near the core's ends may come from the next block too.
    pub(crate) events: Vec<Event>,
    /// There were too many triggers, and the weakest were passed over.
    pub(crate) crowded: bool,
    /// From an exhaustive scan.
    pub(crate) maps: Vec<PixelMap>,
}

/// The best likelihood and direction of every pixel of one resolution in a block's core.
pub(crate) struct PixelMap {
    pub(crate) start: GpsTime,
    pub(crate) first_hz: f64,
    pub(crate) spacing_hz: f64,
    pub(crate) layers: usize,
    /// `[layer][time]`
    pub(crate) likelihood: Vec<f32>,
    /// NESTED HEALPix indices, laid out likewise.
    pub(crate) direction: Vec<u32>,
}

enum Trigger {
    FullSky {
        response: Arc<SkyResponse>,
        scanner: Box<Scanner>,
    },
    Scalar,
    Paper(Symlet),
}

/// A search, ready for blocks of one detector.
pub(crate) struct Pipeline {
    pub(crate) tuning: Tuning,
    geometry: Geometry,
    trigger: Trigger,
}

impl Pipeline {
    pub(crate) fn new(detector: &Detector, tuning: &Tuning, monitor: &dyn Monitor) -> Result<Self> {
        let settings = &tuning.settings;
        let trigger = match settings.method {
            Method::Scalar => Trigger::Scalar,
            Method::Paper => Trigger::Paper(Symlet::new(settings.paper.filter_length)?),
            Method::FullSky => {
                let (grid, regulator) = match detector.is_network() {
                    true => (SkyGrid::full(settings.nside)?, settings.regulator),
                    false => (SkyGrid::hemisphere(settings.nside)?, 0.0),
                };
                let sites = detector.member_channels();
                let response = Arc::new(SkyResponse::new(
                    grid,
                    &sites,
                    regulator,
                    |direction, patterns, delays_s| {
                        detector.patterns(direction, patterns);
                        detector.delays_s(direction, delays_s);
                        let first_s = delays_s[0];
                        delays_s.iter_mut().for_each(|delay_s| *delay_s -= first_s);
                    },
                ));
                Trigger::FullSky {
                    scanner: Box::new(Scanner::new(response.clone(), settings.backend, monitor)?),
                    response,
                }
            }
        };
        Ok(Self {
            tuning: tuning.clone(),
            geometry: Geometry::new(detector.clone()),
            trigger,
        })
    }

    pub(crate) fn detector(&self) -> &Detector {
        &self.geometry.detector
    }

    /// What the sky scan has done so far, if the method has one.
    pub(crate) fn scan_report(&self) -> Option<ScanReport> {
        match &self.trigger {
            Trigger::FullSky { scanner, .. } => Some(scanner.report()),
            _ => None,
        }
    }

    /// The events in `block`.
    pub(crate) fn search(
        &self,
        block: &Block,
        request: Request,
        monitor: &dyn Monitor,
    ) -> Result<Findings> {
        let slides = Slides::zero_lag(block, PIXEL_MARGIN_S);
        let (mut pixels, maps) =
            self.pixels(block, &slides, self.tuning.settings.exhaustive, monitor)?;
        let list = std::mem::take(&mut pixels.list);
        let (mut events, crowded) = self.events(
            self.follow_up(block, &pixels, request),
            &slides,
            list,
            monitor,
        )?;
        events.retain(|event| {
            block
                .live
                .iter()
                .any(|live| live.widened(SHARED_MARGIN_S).contains(event.time))
        });
        Ok(Findings {
            events,
            crowded,
            maps,
        })
    }

    /// The background above `floor` from a network's time slides. The accepted events of
    /// `findings` are left out of the data.
    pub(crate) fn slide(
        &self,
        block: &Block,
        findings: &Findings,
        floor: f64,
        monitor: &dyn Monitor,
    ) -> Result<Background> {
        let accepted = findings.events.iter().filter(|event| event.is_accepted());
        let span = |event: &Event| {
            Span::new(event.time, event.time).widened(event.reach_s() + REMOVED_MARGIN_S)
        };
        let longest_pixel_s = wdm::step_s(self.tuning.resolutions_hz[0]);
        let slides = Slides::new(
            block,
            self.tuning.settings.slides,
            longest_pixel_s,
            &accepted.map(span).collect::<Vec<_>>(),
        );
        let Some(slides) = slides.filter(|_| self.detector().is_network() && !findings.crowded)
        else {
            return Ok(Background::default());
        };
        let (mut pixels, _) = self.pixels(block, &slides, false, monitor)?;
        pixels.list.sort_by_key(|pixel| pixel.slide);
        let request = Request {
            floor,
            detail: Detail::Numbers,
        };
        let each = pixels
            .list
            .par_chunk_by(|a, b| a.slide == b.slide)
            .map(|list| {
                Ok(self
                    .events(
                        self.follow_up(block, &pixels, request),
                        &slides,
                        list.to_vec(),
                        monitor,
                    )?
                    .0)
            });
        let events = each.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        let counted = events.filter(|event| event.passes_vetoes() && event.statistic >= floor);
        Ok(Background {
            floor,
            duration_s: slides.live_s(),
            statistics: counted.map(|event| event.statistic).collect(),
        })
    }

    fn follow_up<'a>(
        &'a self,
        block: &'a Block,
        pixels: &'a Pixels,
        request: Request,
    ) -> FollowUp<'a> {
        FollowUp {
            tuning: &self.tuning,
            geometry: &self.geometry,
            block,
            layers: &pixels.layers,
            request,
        }
    }

    /// The pixels that pass the method's threshold, with its statistic.
    fn pixels(
        &self,
        block: &Block,
        slides: &Slides,
        exhaustive: bool,
        monitor: &dyn Monitor,
    ) -> Result<(Pixels, Vec<PixelMap>)> {
        let threshold = self.tuning.pixel_threshold;
        let select = |floor: f64| {
            Pixels::select(
                block,
                self.detector(),
                &self.tuning.resolutions_hz,
                slides,
                floor,
            )
        };
        let (response, scanner) = match &self.trigger {
            Trigger::FullSky { response, scanner } => (response, scanner),
            Trigger::Scalar => return Ok((select(threshold), Vec::new())),
            Trigger::Paper(symlet) => {
                return Ok((
                    packets::select(block, symlet, &self.tuning.settings.paper, slides),
                    Vec::new(),
                ));
            }
        };
        // The likelihood never exceeds the energy, so skipping is exact.
        let floor = threshold * (1.0 - ROUNDING);
        let (mut pixels, effort) = match exhaustive {
            true => (select(0.0), Effort::Exhaustive),
            false => (select(floor), Effort::Above(floor as f32)),
        };
        let peaks = scanner.scan(&pixels.layers, effort, monitor)?;
        let maps = if exhaustive {
            pixel_maps(block, response.grid(), &pixels.list, &peaks)
        } else {
            Vec::new()
        };
        // Scoring each winner again in double precision makes every backend select the same pixels.
        let near = pixels
            .list
            .iter()
            .zip(&peaks)
            .filter(|(_, peak)| f64::from(peak.likelihood) >= floor);
        let rescored = near.filter_map(|(pixel, peak)| {
            let layer = &pixels.layers[pixel.layer as usize];
            let likelihood = reference::likelihood(
                response,
                layer,
                pixel.place as usize,
                peak.direction as usize,
            );
            (likelihood >= threshold).then_some(Pixel {
                statistic: likelihood as f32,
                ..*pixel
            })
        });
        pixels.list = rescored.collect();
        Ok((pixels, maps))
    }

    /// Clusters the `pixels` of one slide and reconstructs the triggers, strongest first.
    fn events(
        &self,
        follow_up: FollowUp,
        slides: &Slides,
        pixels: Vec<Pixel>,
        monitor: &dyn Monitor,
    ) -> Result<(Vec<Event>, bool)> {
        let mut clusters = match self.trigger {
            Trigger::Paper(_) => packets::cluster(pixels),
            _ => cluster(pixels),
        };
        clusters.retain(|cluster| follow_up.triggers(cluster));
        let start = follow_up.block.spectra.start;
        let mut events: Vec<Event> = Vec::new();
        let mut budget = (ATOMS_PER_SECOND * follow_up.block.spectra.duration_s) as usize;
        for cluster in &clusters {
            if events.iter().any(|event| explains(event, start, cluster)) {
                continue;
            }
            if budget == 0 {
                break;
            }
            proceed(monitor)?;
            let offsets_s = slides.offsets_s(cluster.seed().slide as usize, cluster.seed().time_s);
            let kept = |event: &Event| {
                !offsets_s
                    .iter()
                    .any(|offset_s| slides.is_removed(event.time - start + offset_s))
            };
            let event = follow_up.event(cluster, &offsets_s, &events);
            budget = budget.saturating_sub(event.as_ref().map_or(1, |event| event.atoms));
            events.extend(event.filter(kept));
        }
        drop_repeats(&mut events);
        Ok((events, budget == 0))
    }
}

/// Whether `cluster` is a part of `event`, or the tail of a pixel's window ringing from it.
fn explains(event: &Event, block_start: GpsTime, cluster: &Cluster) -> bool {
    let seed = cluster.seed();
    let beyond_s = ((block_start + seed.time_s - event.time).abs() - event.reach_s()).max(0.0);
    // The window's amplitude falls as the cube of the distance.
    let leak = 2.0 * event.signal_energy / (1.0 + beyond_s / seed.step_s()).powi(6);
    leak > f64::from(seed.statistic) && event.claimed_band_hz().contains(&seed.frequency_hz.into())
}

fn pixel_maps(block: &Block, grid: &SkyGrid, pixels: &[Pixel], peaks: &[Peak]) -> Vec<PixelMap> {
    let start = block.spectra.start;
    let core_s = block.core.start - start..block.core.end - start;
    let mut maps: Vec<PixelMap> = Vec::new();
    for (pixel, peak) in pixels
        .iter()
        .zip(peaks)
        .filter(|(pixel, _)| core_s.contains(&pixel.time_s))
    {
        let (frequency_hz, spacing_hz) =
            (f64::from(pixel.frequency_hz), f64::from(pixel.spacing_hz));
        if maps.last().is_none_or(|map| map.spacing_hz != spacing_hz) {
            let (likelihood, direction) = (Vec::new(), Vec::new());
            maps.push(PixelMap {
                start: start + pixel.time_s,
                first_hz: frequency_hz,
                spacing_hz,
                layers: 0,
                likelihood,
                direction,
            });
        }
        if let Some(map) = maps.last_mut() {
            map.layers = ((frequency_hz - map.first_hz) / spacing_hz) as usize + 1;
            map.likelihood.push(peak.likelihood);
            map.direction
                .push(grid.healpix(peak.direction as usize) as u32);
        }
    }
    maps
}
